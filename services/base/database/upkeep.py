"""Whether the database takes writes, and what must be done now and then so that it goes on to."""

import logging
import os
import time
from pathlib import Path

from sqlalchemy import text

from models.base import db
from services.base.database import engines
from services.base.database.faults import PATIENCE_SECONDS
from services.base.database.statements import run_sql
from services.base.database.write_queue import queue_for

log = logging.getLogger("pointdesk.database")

LONGEST_LOG = 80 * 2**20  # in bytes; a large import keeps it just under this
_READERS_MILLISECONDS = 250

_OUR_SESSIONS = (
    "FROM pg_stat_activity WHERE usename = session_user AND datname = current_database()"
)
_WRITABLE = text(
    "SELECT current_setting('transaction_read_only') = 'off', "
    f"NOT EXISTS (SELECT {_OUR_SESSIONS} AND wait_event = 'SyncRep' "
    f"AND query_start < now() - interval '{PATIENCE_SECONDS} seconds')"
)
_END_FROZEN = text(
    f"SELECT pg_terminate_backend(pid) {_OUR_SESSIONS} "
    "AND application_name = current_setting('application_name') AND backend_xid IS NOT NULL "
    "AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite') "
    "AND query_start < now() - :seconds * interval '1 second'"
)


def why_not_writable() -> str | None:
    """Asks without writing, so it waits for no lock."""
    if db.engine.dialect.name == "sqlite":
        path = Path(str(db.engine.url.database))
        can_write = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
        return None if can_write else "The database is read-only."
    for _ in ("this connection", "a new one"):
        can_write, commits_end = db.session.execute(_WRITABLE).one()
        if can_write:
            return None if commits_end else "Commits are waiting for a synchronous standby."
        engines.start_afresh(db.session.connection())
        db.session.rollback()
    return "The database is read-only."


def tend() -> None:
    if db.engine.dialect.name == "sqlite":
        _bound_the_log(str(db.engine.url.database))
    else:
        _end_frozen_writes()


def _end_frozen_writes() -> None:
    """The server's own idle timeout misses a node that froze halfway through sending a batch."""
    from services.base.database.postgresql import FROZEN_SECONDS

    if ended := db.session.execute(_END_FROZEN, {"seconds": FROZEN_SECONDS}).all():
        log.warning("Rolled back %d writes of a node that had stopped", len(ended))


def _bound_the_log(database: str) -> None:
    """SQLite starts its log over only when nobody is reading it, which on a busy day is never."""
    path = Path(f"{database}-wal")
    if path.exists() and path.stat().st_size > LONGEST_LOG:
        empty_the_log()


def empty_the_log() -> bool:
    """Copies SQLite's log into the database, and cuts it to nothing. Returns whether it could."""
    copy_what_it_can = text("PRAGMA wal_checkpoint(PASSIVE)")
    is_busy, written, copied = db.session.execute(copy_what_it_can).one()
    if is_busy or copied < written:
        time.sleep(_READERS_MILLISECONDS / 1000)
        is_busy, now_written, copied = db.session.execute(copy_what_it_can).one()
        if is_busy or copied < min(written, now_written):
            return False  # a long read, such as a backup, needs it. A pause would not help.
    with queue_for(str(db.engine.url.database)):
        run_sql(f"PRAGMA busy_timeout = {_READERS_MILLISECONDS}")
        try:
            return not db.session.execute(text("PRAGMA wal_checkpoint(TRUNCATE)")).one()[0]
        finally:
            run_sql(f"PRAGMA busy_timeout = {PATIENCE_SECONDS * 1000}")


def compact() -> None:
    """Rewrites SQLite's file, which drops every old copy of a row. Other writes wait for it."""
    with queue_for(str(db.engine.url.database)):
        run_sql("VACUUM")
