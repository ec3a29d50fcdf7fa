"""How this node is set up. Everything comes from the environment; see docs/deployment.md."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from services.base import clock, tokens
from services.base.refusals import Reason, Refusal

_LOG_LEVELS = ("DEBUG", "INFO", "WARNING", "ERROR")
_SHORTEST_SECRET = 32


@dataclass(frozen=True)
class Config:
    instance: Path
    database_url: str = field(repr=False)
    secret_key: str = field(repr=False)
    trusted_proxies: int
    behind_tls: bool
    idle_timeout: int
    partner_rate_limit: int
    allow_private_webhooks: bool
    metrics_token: str | None = field(repr=False)
    log_level: str

    @property
    def on_sqlite(self) -> bool:
        return self.database_url.startswith("sqlite")


def load(environ: Mapping[str, str]) -> Config:
    """Also creates the instance folder and its secret key, if they are missing."""

    def setting(name: str) -> str:
        return environ.get(f"POINTDESK_{name}", "").strip()

    def number(name: str, default: int, lowest: int = 0, highest: int = 10**9) -> int:
        text = setting(name) or str(default)
        if not (text.isascii() and text.isdigit() and lowest <= int(text) <= highest):
            raise _bad(name, f"must be a whole number from {lowest} to {highest:,}")
        return int(text)

    if (log_level := setting("LOG_LEVEL").upper() or "INFO") not in _LOG_LEVELS:
        raise _bad("LOG_LEVEL", f"must be one of {', '.join(_LOG_LEVELS)}")
    if 0 < len(setting("SECRET_KEY")) < _SHORTEST_SECRET:
        raise _bad("SECRET_KEY", f"must have at least {_SHORTEST_SECRET} characters")
    instance = Path(setting("INSTANCE") or "instance").resolve()
    try:
        instance.mkdir(0o700, parents=True, exist_ok=True)
        secret_key = setting("SECRET_KEY") or _stored_secret_key(instance)
        database_url = _database_url(setting("DATABASE_URL"), instance)
    except OSError as error:
        raise _bad(
            "INSTANCE", f"names {instance}, which cannot be used: {error.strerror}"
        ) from None
    return Config(
        instance=instance,
        database_url=database_url,
        secret_key=secret_key,
        trusted_proxies=number("TRUSTED_PROXIES", 0, highest=10),
        behind_tls=bool(number("HTTPS", 0, highest=1)),
        idle_timeout=number("IDLE_MINUTES", 30, lowest=1) * clock.MINUTE,
        partner_rate_limit=number("PARTNER_RATE_LIMIT", 300_000),
        allow_private_webhooks=bool(number("WEBHOOK_ALLOW_PRIVATE", 0, highest=1)),
        metrics_token=setting("METRICS_TOKEN") or None,
        log_level=log_level,
    )


def _bad(name: str, problem: str) -> Refusal:
    return Refusal(Reason.INVALID, f"POINTDESK_{name} {problem}.")


def _database_url(url: str, instance: Path) -> str:
    if not url:
        path = instance / "pointdesk.db"
        if not path.exists():
            path.touch(0o600)  # SQLite gives its journal files the same permissions
        return f"sqlite:///{path}"
    scheme, _, rest = url.partition("://")
    if scheme not in ("postgres", "postgresql", "postgresql+psycopg"):
        raise _bad("DATABASE_URL", "must start with postgresql://, or be unset for SQLite")
    try:
        make_url(url := f"postgresql+psycopg://{rest}")
    except (ArgumentError, ValueError):
        shape = "postgresql://user:password@host:port/name"
        raise _bad("DATABASE_URL", f"must look like {shape}, with any @ or : escaped") from None
    return url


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
