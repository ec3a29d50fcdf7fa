"""Reading from the replica, but only when that gives the same answer as the primary would."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Engine, text
from sqlalchemy.exc import DBAPIError

from models.base import READING_FROM, db
from services.base.database import engines, faults

log = logging.getLogger("pointdesk.replica")

_CATCH_UP_SECONDS = 2
_SOURCE = "(SELECT system_identifier FROM pg_control_system()), current_database()"
_PRIMARY = text(
    f"SELECT {_SOURCE}, pg_postmaster_start_time(), CAST(CASE WHEN pg_is_in_recovery() "
    "THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END AS text)"
)
# A replica that has been promoted is the primary itself, and so is never behind.
_REPLICA = text(
    f"SELECT {_SOURCE}, pg_is_in_recovery(), pg_postmaster_start_time(), "
    "pg_last_wal_replay_lsn() >= CAST(:position AS pg_lsn)"
)


@contextmanager
def if_current() -> Iterator[None]:
    """Sends the session's statements to the replica, if there is one and it has caught up."""
    session = db.session()
    if engine := db.engines.get(engines.REPLICA):
        if problem := why_not(engine):
            log.warning("Reading from the primary, as the replica %s", problem)
        else:
            session.info[READING_FROM] = engine
    try:
        yield
    finally:
        session.info.pop(READING_FROM, None)


def why_not(engine: Engine) -> str | None:
    """Waits a moment for the replica to have everything that has been committed so far."""
    try:
        *source, started_at, position = db.session.execute(_PRIMARY).one()
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        while True:
            # On the connection that the session will go on to use, as there may be several hosts.
            *its_source, is_standby, it_started_at, caught_up = db.session.execute(
                _REPLICA, {"position": position}, bind_arguments={"bind": engine}
            ).one()
            if its_source != source or not (is_standby or it_started_at == started_at):
                return "is not a standby of this database"
            if caught_up or not is_standby:
                return None
            if time.monotonic() > deadline:
                return f"is more than {_CATCH_UP_SECONDS} seconds behind"
            time.sleep(0.05)
    except (*faults.OUTAGES, DBAPIError) as error:
        db.session.rollback()
        return f"cannot be used: {faults.describe(error)}"
