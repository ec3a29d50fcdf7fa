"""PostgreSQL connections that notice a silent server, and that work through a pooler.

No timeout can tell a silent server from a long query, and keepalives cannot see past a proxy. So a
connection that has heard nothing for a while opens another, and asks whether its query is running.
"""

import selectors
import time
from contextlib import suppress
from enum import Enum, auto
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.pq import TransactionStatus

from services.base.database.faults import PATIENCE_SECONDS, silence_allowed
from services.base.database.pipeline import Pipeline

T = TypeVar("T")

_QUIET_SECONDS = PATIENCE_SECONDS + 0.5  # by then, a wait for a lock has ended by itself
_ANSWER_SECONDS = 4
_ALL_HOSTS_SECONDS = 8
_SHUNNED_SECONDS = 1
# A node that stops in mid-write loses its transaction, and so its locks, after this long.
FROZEN_SECONDS = 20

_DEFAULTS: dict[str, Any] = {
    "fallback_application_name": "pointdesk",
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}
_SETTINGS = (
    f"lock_timeout = '{PATIENCE_SECONDS}s'",
    f"idle_in_transaction_session_timeout = '{FROZEN_SECONDS}s'",
    "jit = off",  # compiling takes longer than these queries do
)
_FOR_THE_SESSION = "; ".join(
    f"SET {each}" for each in (*_SETTINGS, "default_transaction_isolation = 'read committed'")
)
_FOR_ONE_TRANSACTION = "; ".join(f"SET LOCAL {each}" for each in _SETTINGS)
# Locking relies on each statement seeing what was committed before it began.
_BEGIN_WRITE = "BEGIN ISOLATION LEVEL READ COMMITTED"
_BEGIN_SNAPSHOT = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
NO_IDLE_LIMIT = "SET LOCAL idle_in_transaction_session_timeout = 0"
_ONE_CORE = "SET LOCAL max_parallel_workers_per_gather = 0"  # the others are the tills'
_END_IF_READ_ONLY = (  # one statement, so the session that it ends is serving nobody else
    "SELECT pg_terminate_backend(pg_backend_pid()) "
    "WHERE current_setting('transaction_read_only') = 'on'"
)

_AT_WORK = (
    "SELECT 1 FROM pg_stat_activity WHERE state NOT LIKE 'idle%%' "
    "AND coalesce(wait_event, '') NOT IN ('ClientRead', 'ClientWrite', 'SyncRep') AND "
)
_THIS_SESSION = "pid = %s"
_ANY_LONG_QUERY = (  # a pooler does not say which session has ours
    "usename = session_user AND datname = current_database() "
    "AND query_start < now() - %s * interval '1 second' AND wait_event IS DISTINCT FROM 'relation'"
)


class ReadOnly(psycopg.OperationalError):
    """The driver calls this an internal error. To us it is an outage."""

    sqlstate = psycopg.errors.ReadOnlySqlTransaction.sqlstate


class _Verdict(Enum):
    AT_WORK = auto()
    STUCK = auto()  # the server answers, but this connection's query is getting nowhere
    SILENT = auto()


class Server:
    """Opens one pool's connections, and shares what each of them learns about the server."""

    def __init__(self) -> None:
        self._answered_at = self._shunned_until = self._retired_at = 0.0

    def connect(self, given: dict[str, Any]) -> "Connection":
        if self.is_shunned():
            raise psycopg.OperationalError("the server does not answer")
        hosts = str(given.get("host", "")).count(",") + 1
        each_host = max(min(_ALL_HOSTS_SECONDS // hosts, _ANSWER_SECONDS), 2)
        options = {**_DEFAULTS, "connect_timeout": each_host, **given, "client_encoding": "utf8"}
        began = time.monotonic()
        try:
            connection = Connection.connect(autocommit=True, **options)
        except psycopg.OperationalError:
            if time.monotonic() - began > _SHUNNED_SECONDS:
                self.shun(silent_since=began)
            raise
        connection.set_up(self, options)
        self._answered_at = time.monotonic()
        return connection

    def shun(self, silent_since: float) -> None:
        """Fail at once for a moment, so that the queued requests do not each wait in turn."""
        if self._answered_at < silent_since:
            self._shunned_until = time.monotonic() + _SHUNNED_SECONDS

    def is_shunned(self) -> bool:
        return time.monotonic() < self._shunned_until

    def retire_connections(self) -> None:
        """What ails one connection probably ails those that were opened alongside it."""
        self._retired_at = time.monotonic()

    def has_retired(self, opened_at: float) -> bool:
        return opened_at < self._retired_at


class _Impatient(psycopg.Connection[tuple[Any, ...]]):
    """Gives up on a query that it hears nothing of."""

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        try:
            return super().wait(self._listening(gen), *args, **kwargs)
        except psycopg.errors.ReadOnlySqlTransaction as error:
            raise ReadOnly(str(error)) from None
        except psycopg.errors.IdleInTransactionSessionTimeout as error:
            self.close()
            raise psycopg.OperationalError(str(error)) from None

    def _listening(self, steps: PQGen[T]) -> PQGen[T]:
        """The driver resumes this ten times a second, whether or not the socket is ready."""
        quiet_since = 0.0
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    quiet_since = 0.0
                else:
                    quiet_since = quiet_since or time.monotonic()
                    if self._has_waited_in_vain(quiet_since):
                        self.pgconn.finish()
                        raise psycopg.OperationalError("the server does not answer")
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _has_waited_in_vain(self, quiet_since: float) -> bool:
        return time.monotonic() - quiet_since > _ANSWER_SECONDS


class Connection(_Impatient):
    is_pooled = True
    _is_new = True
    _is_pipelined = False

    def set_up(self, server: Server, options: dict[str, Any]) -> None:
        self.server, self._options, self._statements = server, options, Pipeline(self)
        self._opened_at, self._asked_at, self._at_work_at = time.monotonic(), 0.0, 0.0
        # A pooler makes up the process id that it announces.
        [(pid,)] = self.execute("SELECT pg_backend_pid()")
        self.is_pooled = pid != self.info.backend_pid
        if self.is_pooled:  # the next transaction may get another session, so leave nothing in it
            self.prepare_threshold = None
        else:
            self.execute(_FOR_THE_SESSION)
        settings = f"; {_FOR_ONE_TRANSACTION}" if self.is_pooled else ""
        self.begin_write = _BEGIN_WRITE + settings
        self.begin_snapshot = f"{_BEGIN_SNAPSHOT}{settings}; {NO_IDLE_LIMIT}"  # readers may be slow
        self.begin_report = f"{self.begin_snapshot}; {_ONE_CORE}"

    def begin_pipelined(self) -> Pipeline:
        """Not through a pooler, as it keeps prepared statements in the session."""
        self._is_pipelined = True
        self._statements.add(_BEGIN_WRITE)
        return self._statements

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        if self._is_pipelined:  # the ORM's statement must not overtake those that wait
            self._statements.send()
        return super().wait(gen, *args, **kwargs)

    def commit(self) -> None:
        if self._is_pipelined:
            try:
                self._end_pipelined("COMMIT")
            except psycopg.Error:  # a statement that went with it has failed
                with suppress(psycopg.Error):
                    self._end_pipelined("ROLLBACK")
                raise
        else:
            super().commit()

    def rollback(self) -> None:
        self._statements.unsent.clear()
        if self.pgconn.transaction_status == TransactionStatus.IDLE:
            self._is_pipelined = False
        elif self._is_pipelined:
            self._end_pipelined("ROLLBACK")
        else:
            super().rollback()  # which may drop every prepared statement, the pipeline's too
            if self._statements.prepared:
                self._statements.prepared.clear()
                self.execute("DEALLOCATE ALL", prepare=False)

    def _end_pipelined(self, command: str) -> None:
        self._is_pipelined = False
        self._statements.add(command)
        self._statements.send()

    def is_usable(self) -> bool:
        """An idle connection has input only if the server hung up, so no ping is needed."""
        if self._is_new:  # the pool tries only one replacement, which may be retired as it opens
            self._is_new = False
            return True
        return not (self.server.has_retired(self._opened_at) or self._has_input(0))

    def retire_as_read_only(self) -> None:
        """A pooler would keep the read-only session after we hang up, so that is ended too."""
        self.server.retire_connections()
        if self.is_pooled:
            with suppress(psycopg.Error):  # success is an error too: the connection is lost
                self.execute(_END_IF_READ_ONLY)

    def _has_input(self, seconds: float) -> bool:
        with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
            selector.register(self.fileno(), selectors.EVENT_READ)
            return bool(selector.select(seconds))

    def _has_waited_in_vain(self, quiet_since: float) -> bool:
        now = time.monotonic()
        if self.server.is_shunned():
            return True
        if now - max(quiet_since, self._asked_at) < _QUIET_SECONDS:
            return False
        verdict, self._asked_at = self._ask_the_server(), time.monotonic()
        if verdict is _Verdict.AT_WORK:
            self._at_work_at = now
            return False
        if now - max(quiet_since, self._at_work_at) < silence_allowed.get():
            return False
        if self._has_input(0.5):  # it has just finished
            return False
        self.server.retire_connections()
        if verdict is _Verdict.SILENT:
            self.server.shun(silent_since=now)
        return True

    def _ask_the_server(self) -> _Verdict:
        info = self.info
        here: dict[str, Any] = {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
        options = self._options | here
        options.update(target_session_attrs="any", connect_timeout=_ANSWER_SECONDS)
        which, value = (_ANY_LONG_QUERY, 2) if self.is_pooled else (_THIS_SESSION, info.backend_pid)
        try:
            with _Impatient.connect(autocommit=True, **options) as other:
                at_work = other.execute(_AT_WORK + which, [value]).fetchone()
        except psycopg.Error as error:
            # A refusal, as when it has too many connections, still shows that the server is there.
            return _Verdict.AT_WORK if "FATAL" in str(error) else _Verdict.SILENT
        return _Verdict.AT_WORK if at_work else _Verdict.STUCK
