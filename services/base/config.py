"""How this node is set up. Everything comes from the environment; see docs/settings.md."""

import csv
import difflib
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import URL

from models.staff import Role
from services.base import clock, tokens
from services.base.database import addresses
from services.base.refusals import Reason, Refusal

SETTINGS = (
    "INSTANCE",
    "DATABASE_URL",
    "REPLICA_URL",
    "SECRET_KEY",
    "TRUSTED_PROXIES",
    "HTTPS",
    "IDLE_MINUTES",
    "PARTNER_RATE_LIMIT",
    "WEBHOOK_ALLOW_PRIVATE",
    "METRICS_TOKEN",
    "LOG_LEVEL",
    "OIDC_ISSUER",
    "OIDC_CLIENT_ID",
    "OIDC_CLIENT_SECRET",
    "OIDC_SCOPES",
    "OIDC_GROUPS_CLAIM",
    *(f"OIDC_{role.name}_GROUPS" for role in Role),
)

_PREFIX = "POINTDESK_"
_PLACES = (f"{_PREFIX}INSTANCE", f"{_PREFIX}DATABASE_URL")
_LOG_LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR")
_SHORTEST_SECRET = 32
_OIDC_NEEDS = ("OIDC_ISSUER", "OIDC_CLIENT_ID", "OIDC_CLIENT_SECRET")
_ISSUER = re.compile(
    r"(https://[^\s/?#@]+|http://(localhost|127(\.\d+){3}|\[::1\])(:\d+)?)(/[^\s?#]*)?"
)


@dataclass(frozen=True)
class Oidc:
    issuer: str
    client_id: str
    client_secret: str = field(repr=False)
    scopes: str
    groups_claim: str
    groups: Mapping[Role, list[str]]  # the groups that give each role


@dataclass(frozen=True)
class Config:
    instance: Path
    database_url: URL = field(repr=False)
    replica_url: URL | None = field(repr=False)
    names_a_place: bool  # for the data; a blank or misspelt setting may have been meant to
    secret_key: str = field(repr=False)
    trusted_proxies: int
    behind_tls: bool
    idle_timeout: int
    partner_rate_limit: int
    allow_private_webhooks: bool
    metrics_token: str | None = field(repr=False)
    log_level: str
    oidc: Oidc | None

    @property
    def on_sqlite(self) -> bool:
        return self.database_url.drivername == "sqlite"


def load(environ: Mapping[str, str], *, create: bool = True) -> Config:
    """Creates what is missing of the instance folder or, without `create`, refuses."""

    def setting(name: str) -> str:
        assert name in SETTINGS
        return environ.get(_PREFIX + name, "").strip()

    def number(name: str, default: int, lowest: int = 0, highest: int = 10**9) -> int:
        text = setting(name) or str(default)
        if not (text.isascii() and text.isdigit() and lowest <= int(text) <= highest):
            raise _bad(name, f"must be a whole number from {lowest} to {highest:,}")
        return int(text)

    if (log_level := setting("LOG_LEVEL").upper() or "INFO") not in _LOG_LEVELS:
        raise _bad("LOG_LEVEL", f"must be one of {', '.join(_LOG_LEVELS)}")
    if 0 < len(setting("SECRET_KEY")) < _SHORTEST_SECRET:
        raise _bad("SECRET_KEY", f"must have at least {_SHORTEST_SECRET} characters")
    database_url = _postgresql_url("DATABASE_URL", setting("DATABASE_URL"))
    replica_url = _postgresql_url("REPLICA_URL", setting("REPLICA_URL"))
    if replica_url and not database_url:
        raise _bad("REPLICA_URL", "needs POINTDESK_DATABASE_URL, as SQLite has no replicas")
    instance = Path(setting("INSTANCE") or "instance").resolve()
    try:
        if create:
            instance.mkdir(0o700, parents=True, exist_ok=True)
        else:
            if not database_url:
                _require(instance, addresses.SQLITE_FILE)
            if not setting("SECRET_KEY"):
                _require(instance, "secret_key")
        database_url = database_url or addresses.sqlite_url(instance)
        secret_key = setting("SECRET_KEY") or _stored_secret_key(instance)
    except OSError as error:
        raise _bad(
            "INSTANCE", f"names {instance}, which cannot be used: {error.strerror}"
        ) from None
    return Config(
        instance=instance,
        database_url=database_url,
        replica_url=replica_url,
        names_a_place=any(name in environ for name in _PLACES) or bool(unknown_settings(environ)),
        secret_key=secret_key,
        trusted_proxies=number("TRUSTED_PROXIES", 0, highest=10),
        behind_tls=bool(number("HTTPS", 0, highest=1)),
        idle_timeout=number("IDLE_MINUTES", 30, lowest=1) * clock.MINUTE,
        partner_rate_limit=number("PARTNER_RATE_LIMIT", 300_000),
        allow_private_webhooks=bool(number("WEBHOOK_ALLOW_PRIVATE", 0, highest=1)),
        metrics_token=setting("METRICS_TOKEN") or None,
        log_level=log_level,
        oidc=_oidc(setting),
    )


def _oidc(setting: Callable[[str], str]) -> Oidc | None:
    def names(name: str) -> list[str]:
        [listed] = csv.reader([" ".join(setting(name).splitlines())], skipinitialspace=True)
        return [each.strip() for each in listed if each.strip()]

    needed = {name: setting(name) for name in _OIDC_NEEDS}
    scopes = (setting("OIDC_SCOPES") or "profile email").replace(",", " ").split()
    oidc = Oidc(
        issuer=needed["OIDC_ISSUER"],
        client_id=needed["OIDC_CLIENT_ID"],
        client_secret=needed["OIDC_CLIENT_SECRET"],
        scopes=" ".join(dict.fromkeys(["openid", *scopes])),
        groups_claim=setting("OIDC_GROUPS_CLAIM") or "groups",
        groups={role: names(f"OIDC_{role.name}_GROUPS") for role in Role},
    )
    if not any(needed.values()):
        return None
    if missing := [name for name, value in needed.items() if not value]:
        raise _bad(missing[0], "must be set too, for the company login")
    if not _ISSUER.fullmatch(oidc.issuer):
        raise _bad("OIDC_ISSUER", "must be an https:// address with no query; http is for loopback")
    return oidc


def unknown_settings(environ: Mapping[str, str]) -> list[str]:
    """A warning for each. It leaves the value out, as that may be a secret."""
    warnings = []
    for name in sorted(environ):
        if name.upper().startswith(_PREFIX) and name.removeprefix(_PREFIX) not in SETTINGS:
            [nearest] = difflib.get_close_matches(name.upper()[len(_PREFIX) :], SETTINGS, 1, 0)
            warnings.append(
                f"{name} is not a setting, so it is ignored. The nearest is {_PREFIX}{nearest}."
            )
    return warnings


def _bad(name: str, problem: str) -> Refusal:
    return Refusal(Reason.INVALID, f"POINTDESK_{name} {problem}.")


def _require(instance: Path, file: str) -> None:
    if not (instance / file).exists():
        why = f"it has no {file}" if instance.is_dir() else "no such folder exists"
        remedy = "Check POINTDESK_INSTANCE, or run `pointdesk init`."
        raise Refusal(Reason.INVALID, f"There is no instance in {instance}: {why}. {remedy}")


def _postgresql_url(name: str, text: str) -> URL | None:
    if not text:
        return None
    if not text.startswith(addresses.POSTGRESQL_SCHEMES):
        raise _bad(name, "must start with postgresql://, or be unset for SQLite")
    if url := addresses.postgresql_url(text, writable=name == "DATABASE_URL"):
        return url
    shape = "postgresql://user:password@host:port/name"
    raise _bad(name, f"must look like {shape}, with any @ or : escaped")


def _stored_secret_key(instance: Path) -> str:
    path = instance / "secret_key"
    if not path.exists():
        # Linked into place whole, so that two processes starting at once agree on one key.
        draft = instance / f"secret_key.{tokens.new_id()}"
        draft.touch(0o600)
        draft.write_text(tokens.new_secret())
        try:
            os.link(draft, path)
        except FileExistsError:
            pass
        finally:
            draft.unlink()
    if len(key := path.read_text().strip()) < _SHORTEST_SECRET:
        raise _bad("INSTANCE", f"has a secret_key file of under {_SHORTEST_SECRET} characters")
    return key
