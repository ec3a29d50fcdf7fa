"""Creating, migrating and checking the schema."""

from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import inspect, text

from models.base import db
from services.base.database import guards
from services.base.database.statements import run_sql
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal

MIGRATIONS = Path(__file__).parents[3] / "migrations"
_MIGRATION_LOCK = 0x706F696E74


def _alembic_config() -> Any:
    from alembic.config import Config  # imported late: only `init` should pay for Alembic

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


@cache
def known_versions() -> list[str]:
    """Oldest first. A migration's file name starts with its version."""
    return sorted(path.name.partition("_")[0] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def stored_version() -> str | None:
    if not inspect(db.session.connection()).has_table("alembic_version"):
        return None
    return db.session.scalar(text("SELECT version_num FROM alembic_version"))  # type: ignore[no-any-return]


@transactional
def migrate(to: str = "head") -> None:
    from alembic import command

    if db.engine.dialect.name == "postgresql":  # two nodes may both run `init` as they start
        run_sql("SET LOCAL lock_timeout = 0")
        run_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    refuse_if_newer(stored_version())
    command.upgrade(_alembic_config(), to)
    if stored_version() == known_versions()[-1]:
        guards.install()


def refuse_if_newer(version: str | None, what: str = "The database") -> None:
    if version is not None and version not in known_versions():
        raise Refusal(
            Reason.INVALID,
            f"{what} has schema {version}, which is newer than this Pointdesk's "
            f"({known_versions()[-1]}). Upgrade Pointdesk.",
        )


def require_current() -> None:
    version = stored_version()
    refuse_if_newer(version)
    if version is None:
        raise Refusal(Reason.INVALID, "The database is not set up yet. Run `pointdesk init`.")
    if version != known_versions()[-1]:
        raise Refusal(
            Reason.INVALID,
            f"The database has schema {version}, which is older than this Pointdesk's "
            f"({known_versions()[-1]}). Take a backup, then run `pointdesk init` to migrate it.",
        )
