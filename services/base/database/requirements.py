"""What Pointdesk needs of a database, checked before it is used."""

import sqlite3

from sqlalchemy import text

from models.base import db
from services.base.database import schema
from services.base.refusals import Reason, Refusal

OLDEST_SQLITE = (3, 35, 0)  # for RETURNING


def check() -> None:
    """Refuses what cannot work. A database that is in use keeps its encoding, with a warning."""
    if db.engine.dialect.name == "sqlite":
        _check_sqlite()
    if (encoding := _other_encoding()) and schema.stored_version() is None:
        raise Refusal(
            Reason.INVALID,
            f"The database's encoding is {encoding}, and Pointdesk needs UTF-8. Create it again, "
            "as with `createdb --encoding UTF8 --template template0 --locale C`.",
        )


def encoding_warning() -> str | None:
    if encoding := _other_encoding():
        return (
            f"The database's encoding is {encoding}, not UTF-8, so some names cannot be stored. "
            "Take a backup, and restore it into a UTF-8 database."
        )
    return None


def _other_encoding() -> str | None:
    on_sqlite = db.engine.dialect.name == "sqlite"
    encoding = str(
        db.session.scalar(text("PRAGMA encoding" if on_sqlite else "SHOW server_encoding"))
    )
    return None if encoding in ("UTF8", "UTF-8") else encoding


def _check_sqlite() -> None:
    remedy = "Use a Python that has a newer SQLite, or use PostgreSQL."
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
        )
        why = f"This Python has SQLite {found}, and Pointdesk needs {needed} or later. {remedy}"
        raise Refusal(Reason.INVALID, why)
    try:
        sqlite3.connect(":memory:").execute("SELECT * FROM json_each('[]')").connection.close()
    except sqlite3.OperationalError:
        why = f"This Python's SQLite was built without the JSON functions. {remedy}"
        raise Refusal(Reason.INVALID, why) from None
