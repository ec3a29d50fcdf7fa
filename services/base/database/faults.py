"""Which database errors mean "try again" and which mean "come back later"."""

from sqlalchemy import exc

_UNIQUE_VIOLATION = {"23505", "SQLITE_CONSTRAINT_UNIQUE", "SQLITE_CONSTRAINT_PRIMARYKEY"}
_DEADLOCK_OR_SERIALIZATION = {"40P01", "40001"}


class DatabaseBusy(Exception):
    pass


# The database is down, busy or full.
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, DatabaseBusy)


def lost_a_race(error: exc.DBAPIError) -> bool:
    """Run again, such a transaction sees the winner's work and gives the proper answer."""
    code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", None)
    return code in _UNIQUE_VIOLATION | _DEADLOCK_OR_SERIALIZATION


def describe(error: BaseException) -> str:
    """The driver's first line. Later lines can quote members' data."""
    return str(getattr(error, "orig", None) or error).partition("\n")[0]
