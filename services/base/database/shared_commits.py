"""On SQLite, partners' writes that wait at the same time share one durable commit.

The first to arrive leads: once it has the database, it runs each waiting write and commits. Nobody
learns an outcome before that, not even a refusal, which may rest on another's work.

A write that fails after it has changed something is rolled back with those before it, which then
run again. A savepoint for each would copy every page that it changes to a temporary file. Their
ids are then new, and a refusal may have named an old one, so those that failed run again, alone.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from functools import cache
from itertools import dropwhile
from typing import Any, TypeVar

from sqlalchemy import Connection

from services.base.database import engines
from services.base.database.faults import PATIENCE_SECONDS, DatabaseBusy
from services.base.database.statements import run_sql
from services.base.database.write_queue import queue_for

T = TypeVar("T")


def run(connection: Connection, work: Callable[[Connection], T]) -> T:
    """`work` is given the leader's connection."""
    line, write = _line_for(str(connection.engine.url.database)), _Write(work)
    if line.join(write):
        _lead(connection, line.serve())
    elif not wait([write.outcome], PATIENCE_SECONDS).done and write.outcome.cancel():
        raise DatabaseBusy("other writes kept the database busy")
    if write.outcome.exception() and write.saw_undone_work:
        _lead(connection, iter([write := _Write(work)]))
    result: T = write.outcome.result()
    return result


@dataclass(slots=True)
class _Write:
    work: Callable[[Connection], Any]
    context: Context = field(default_factory=copy_context)  # its caller's
    outcome: Future[Any] = field(default_factory=Future)
    result: Any = None
    error: Exception | None = None
    saw_undone_work: bool = False


class _Line:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: deque[_Write] = deque()
        self._has_leader = False

    def join(self, write: _Write) -> bool:
        """Returns whether the caller must lead."""
        with self._lock:
            self._waiting.append(write)
            must_lead, self._has_leader = not self._has_leader, True
        return must_lead

    def serve(self) -> Iterator[_Write]:
        """Those who have not given up. Once it is empty, the next to join leads."""
        while True:
            with self._lock:
                if not self._waiting:
                    self._has_leader = False
                    return
                write = self._waiting.popleft()
            if write.outcome.set_running_or_notify_cancel():
                yield write


@cache
def _line_for(_database: str) -> _Line:
    return _Line()


def _lead(connection: Connection, waiting: Iterator[_Write]) -> None:
    taken: list[_Write] = []
    try:
        with queue_for(str(connection.engine.url.database)):
            while not _commit(connection, taken, waiting):
                for write in dropwhile(lambda each: each.error, taken):
                    write.saw_undone_work = write.error is not None
    except BaseException as error:
        for write in (*taken, *waiting):
            write.outcome.set_exception(error)
        return
    for write in taken:
        if write.error:
            write.outcome.set_exception(write.error)
        else:
            write.outcome.set_result(write.result)


def _commit(connection: Connection, taken: list[_Write], waiting: Iterator[_Write]) -> bool:
    """Returns False if one of them failed in a way that undid the others."""
    transaction = connection.begin()
    try:
        run_sql("BEGIN IMMEDIATE", connection)
        if not all(_goes_through(connection, write) for write in taken if not write.error):
            return False
        for write in waiting:
            taken.append(write)
            if not _goes_through(connection, write):
                return False
        if not all(write.error for write in taken):
            run_sql("COMMIT", connection)
        return True
    finally:
        transaction.close()  # rolls back what is not committed


def _goes_through(connection: Connection, write: _Write) -> bool:
    """It succeeds, or fails without a trace."""
    driver = engines.driver_of(connection)
    changes_before = driver.total_changes
    try:
        write.result = write.context.run(write.work, connection)
    except Exception as error:
        write.error = error
        is_open = not connection.invalidated and driver.in_transaction
        return bool(is_open and driver.total_changes == changes_before)
    return True
