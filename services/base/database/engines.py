"""How connections are opened.

Both engines run in autocommit, so a read costs no BEGIN and holds nothing. Writes and snapshots
begin their own transactions: see `transactions`.
"""

import selectors
from typing import Any

from sqlalchemy import Engine, event
from sqlalchemy.exc import DisconnectionError

# How long a request waits for a lock or a connection before it answers 503.
PATIENCE_SECONDS = 5


def engine_options(url: str) -> dict[str, Any]:
    options: dict[str, Any] = {
        "isolation_level": "AUTOCOMMIT",
        "pool_size": 10,
        "max_overflow": 10,
        "pool_timeout": PATIENCE_SECONDS,
        "pool_use_lifo": True,  # the latest connection has the warmest cache
        "hide_parameters": True,  # they would put members' data in the logs
    }
    if url.startswith("sqlite"):
        return options | {"paramstyle": "named", "connect_args": {"timeout": PATIENCE_SECONDS}}
    return options | {"connect_args": {"connect_timeout": PATIENCE_SECONDS}}


def prepare(engine: Engine) -> None:
    if engine.dialect.name == "sqlite":
        event.listen(engine, "connect", _set_up_sqlite)
    else:
        event.listen(engine, "connect", _set_up_postgresql)
        event.listen(engine, "checkout", _discard_if_closed)


def suit_bulk_writes(engine: Engine) -> None:
    """For a process that does nothing else, as it costs memory on every connection."""
    if engine.dialect.name == "sqlite":
        event.listen(engine, "checkout", _make_room_for_batches)


def _make_room_for_batches(connection: Any, _record: object, _proxy: object) -> None:
    """In a large database one batch changes more pages than either default allows for."""
    connection.execute("PRAGMA cache_size = -12000")  # in KB
    connection.execute("PRAGMA wal_autocheckpoint = 16000")  # in pages


def _set_up_sqlite(connection: Any, _record: object) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
    connection.execute("PRAGMA secure_delete = FAST")  # erased text is overwritten in its page


def _set_up_postgresql(connection: Any, _record: object) -> None:
    connection.execute(f"SET lock_timeout = '{PATIENCE_SECONDS}s'")
    connection.execute("SET jit = off")  # compiling takes longer than these queries do
    # Locking relies on each statement seeing what was committed before it began.
    connection.execute("SET default_transaction_isolation = 'read committed'")


def _discard_if_closed(connection: Any, _record: object, _proxy: object) -> None:
    """An idle connection has something to read only if the server hung up. No ping is needed."""
    with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
        selector.register(connection.fileno(), selectors.EVENT_READ)
        if selector.select(0):
            raise DisconnectionError
