"""Where the database is: a PostgreSQL address as libpq writes them, or the instance's file."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

SQLITE_FILE = "pointdesk.db"
POSTGRESQL_SCHEMES = ("postgres://", "postgresql://", "postgresql+psycopg://")

_SETTLED = "database_is_inside"  # a folder with this file never adopts one from outside
_PARTS = re.compile(r"(?P<user>[^:/]*(?::[^@]*)?@)?(?P<hosts>[^/?]*)(?P<rest>.*)")
_HOST = re.compile(r"(?:\[(?P<ipv6>[^]]+)]|(?P<name>[^][:@]+))(?::(?P<port>[0-9]{1,5}))?")


def postgresql_url(text: str, *, writable: bool) -> URL | None:
    """None if it is malformed. Of several hosts, a `writable` address finds the primary."""
    parts = _PARTS.fullmatch(text.partition("://")[2])
    if parts is None:
        return None
    listed = parts["hosts"].split(",") if "," in parts["hosts"] else []
    hosts = [found for each in listed if (found := _HOST.fullmatch(each))]
    if len(hosts) != len(listed):
        return None
    one_host = "" if hosts else parts["hosts"]
    try:
        url = make_url(f"postgresql+psycopg://{parts['user'] or ''}{one_host}{parts['rest']}")
    except (ArgumentError, ValueError):
        return None
    if hosts:  # SQLAlchemy reads a list of hosts only from the query
        url = url.update_query_dict(
            {
                "host": ",".join(unquote(each["ipv6"] or each["name"]) for each in hosts),
                "port": ",".join(each["port"] or "5432" for each in hosts),
            }
        )
    named = url.query.get("host", "")
    has_several = "," in named or isinstance(named, tuple)
    if writable and has_several and "target_session_attrs" not in url.query:
        url = url.update_query_dict({"target_session_attrs": "read-write"})
    return url


def describe(url: URL) -> str:
    """With no password, wherever in the address it was given."""
    if url.drivername == "sqlite":
        return str(url.database)
    hosts, ports = (url.query.get(name) or getattr(url, name) for name in ("host", "port"))
    names = list(hosts) if isinstance(hosts, tuple) else str(hosts or "").split(",")
    numbers = str(ports or "").split(",")
    numbers *= len(names) if len(numbers) == 1 else 1
    places = ",".join(f"{n}:{p}" if p else n for n, p in zip(names, numbers, strict=False))
    return f"postgresql://{f'{url.username}@' if url.username else ''}{places}/{url.database or ''}"


def sqlite_url(instance: Path) -> URL:
    """Also creates the file, if it is missing. Call it before making a new folder's secret key."""
    path, settled = instance / SQLITE_FILE, instance / _SETTLED
    # Pointdesk 0.1 read the path as a URL, so a `?` or a `%` in it led somewhere else.
    stray = Path(unquote(str(path).partition("?")[0]))
    if not path.exists():  # 0.1 left an empty one, which someone may have tidied away
        is_a_neighbours = stray.name == SQLITE_FILE  # `my%20shop` leads into `my shop`
        if stray != path and (is_a_neighbours or not (instance / "secret_key").exists()):
            settled.touch(0o600)
        path.touch(0o600)  # SQLite gives its journal files the same permissions
    if stray != path and not path.stat().st_size and not settled.exists() and _is_ours(stray):
        path = stray
    return URL.create("sqlite", database=str(path))


def _is_ours(file: Path) -> bool:
    if not file.is_file():
        return False
    try:
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("SELECT 1 FROM alembic_version, program, members LIMIT 1")
    except sqlite3.DatabaseError:
        return False
    return True


def copy_into_instance(stray: Path, instance: Path) -> None:
    """The original stays, as two folders' names can have led to it."""
    draft = instance / f"{SQLITE_FILE}.{os.getpid()}"
    try:
        draft.touch(0o600)
        with closing(sqlite3.connect(stray)) as source, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
        draft.replace(instance / SQLITE_FILE)
        (instance / _SETTLED).touch(0o600)
    finally:
        draft.unlink(missing_ok=True)
