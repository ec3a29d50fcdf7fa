"""Which database errors mean "try again" and which mean "come back later"."""

from contextvars import ContextVar

from sqlalchemy import exc

# How long a request waits for a lock or a connection before it answers 503.
PATIENCE_SECONDS = 5
# How long a silent server is waited for. A command raises it, having more to lose and no caller.
silence_allowed: ContextVar[float] = ContextVar("silence_allowed", default=0)

_UNIQUE_VIOLATION = {"23505", "SQLITE_CONSTRAINT_UNIQUE", "SQLITE_CONSTRAINT_PRIMARYKEY"}
_DEADLOCK_OR_SERIALIZATION = {"40P01", "40001"}
_PLAN_WAS_DROPPED = "26000"


class DatabaseBusy(Exception):
    pass


# The database is down, silent, read-only, busy or full.
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, DatabaseBusy)


def lost_a_race(error: exc.DBAPIError) -> bool:
    """Run again, such a transaction sees the winner's work and gives the proper answer."""
    return _code(error) in {*_UNIQUE_VIOLATION, *_DEADLOCK_OR_SERIALIZATION, _PLAN_WAS_DROPPED}


def is_read_only(error: exc.DBAPIError) -> bool:
    return _code(error).startswith(("25006", "SQLITE_READONLY"))


def is_outside_encoding(error: BaseException) -> bool:
    """A database that is not UTF-8 was given a character that it has no code for."""
    return _code(error) == "22P05"


def describe(error: BaseException) -> str:
    """The driver's first line. Later lines can quote members' data."""
    return str(getattr(error, "orig", None) or error).partition("\n")[0]


def _code(error: BaseException) -> str:
    cause = getattr(error, "orig", None)
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None) or ""
