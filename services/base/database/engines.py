"""How connections are opened.

Both engines run in autocommit, so a read costs no BEGIN and holds nothing. Writes and snapshots
begin their own transactions: see `transactions`.
"""

from typing import Any

from sqlalchemy import URL, Connection, Engine, event
from sqlalchemy.exc import DisconnectionError

from services.base.database.faults import PATIENCE_SECONDS

REPLICA = "replica"
_MB = 2**20


def engine_options(url: URL) -> dict[str, Any]:
    options: dict[str, Any] = {
        "isolation_level": "AUTOCOMMIT",
        "pool_size": 10,
        "max_overflow": 10,
        "pool_timeout": PATIENCE_SECONDS,
        "pool_use_lifo": True,  # the latest connection has the warmest cache
        "hide_parameters": True,  # they would put members' data in the logs
    }
    if url.drivername == "sqlite":
        return options | {"paramstyle": "named", "connect_args": {"timeout": PATIENCE_SECONDS}}
    return options


def prepare(engine: Engine) -> None:
    if engine.dialect.name == "sqlite":
        event.listen(engine, "connect", _set_up_sqlite)
        return
    from services.base.database import postgresql  # imported late: SQLite need not load the driver

    server = postgresql.Server()
    event.listen(
        engine, "do_connect", lambda _dialect, _record, _args, given: server.connect(given)
    )
    event.listen(engine, "checkout", _discard_if_unusable)


def driver_of(connection: Connection) -> Any:
    return connection.connection.dbapi_connection


def start_afresh(connection: Connection) -> None:
    """A connection that was opened read-only stays so, even once the database takes writes."""
    if connection.dialect.name == "postgresql":
        driver_of(connection).retire_as_read_only()
    connection.invalidate()


def suit_bulk_writes(engine: Engine) -> None:
    """For a process that does nothing else, as it costs memory on every connection."""
    if engine.dialect.name == "sqlite":
        event.listen(engine, "checkout", _make_room_for_batches)


def _make_room_for_batches(connection: Any, _record: object, _proxy: object) -> None:
    """In a large database one batch changes more pages than either default allows for."""
    connection.execute("PRAGMA cache_size = -12000")  # in KB
    connection.execute("PRAGMA wal_autocheckpoint = 16000")  # in pages
    connection.execute(f"PRAGMA journal_size_limit = {72 * _MB}")


def _set_up_sqlite(connection: Any, _record: object) -> None:
    for pragma in (
        "journal_mode = WAL",
        "synchronous = FULL",
        "fullfsync = ON",  # on macOS, a plain sync leaves the data in the drive's cache
        f"journal_size_limit = {8 * _MB}",  # a log that has grown is cut back when it starts over
        "foreign_keys = ON",
        "secure_delete = ON",  # deleted text is overwritten, in pages that become free too
    ):
        connection.execute(f"PRAGMA {pragma}")


def _discard_if_unusable(connection: Any, _record: object, _proxy: object) -> None:
    if not connection.is_usable():
        raise DisconnectionError
