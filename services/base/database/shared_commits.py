"""On SQLite, partners' writes that wait at the same time share one durable commit.

The first to arrive leads: once it has the database, it runs each waiting write in a savepoint and
commits. Nobody learns an outcome before that, not even a refusal, which may rest on another's work.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine

from models.base import BORROWED, db
from services.base.database import engines
from services.base.database.faults import PATIENCE_SECONDS, DatabaseBusy
from services.base.database.statements import run_sql, writing_on
from services.base.database.write_queue import queue_for

T = TypeVar("T")


def run(engine: Engine, work: Callable[[], T]) -> T:
    db.session.commit()  # gives its own connection back, and forgets what it has read
    line, write = _line_for(str(engine.url.database)), _Write(work)
    if line.join(write):
        _lead(engine, line)
    elif not wait([write.outcome], PATIENCE_SECONDS).done and write.outcome.cancel():
        raise DatabaseBusy("other writes kept the database busy")
    result: T = write.outcome.result()
    return result


@dataclass(slots=True)
class _Write:
    work: Callable[[], Any]
    context: Context = field(default_factory=copy_context)  # with its caller's session
    outcome: Future[Any] = field(default_factory=Future)
    result: Any = None
    error: BaseException | None = None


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


def _lead(engine: Engine, line: _Line) -> None:
    waiting, begun = line.serve(), []
    try:
        with _one_commit(engine) as connection:
            for write in waiting:
                begun.append(write)
                write.context.run(_in_savepoint, connection, write)
    except BaseException as error:
        for write in (*begun, *waiting):
            write.outcome.set_exception(error)
        return
    for write in begun:
        if write.error:
            write.outcome.set_exception(write.error)
        else:
            write.outcome.set_result(write.result)


@contextmanager
def _one_commit(engine: Engine) -> Iterator[Connection]:
    with engine.connect() as connection, queue_for(str(engine.url.database)), connection.begin():
        run_sql("BEGIN IMMEDIATE", connection)
        yield connection


def _in_savepoint(connection: Connection, write: _Write) -> None:
    session = db.session()
    writing_on.set(connection)
    run_sql("SAVEPOINT one_write")
    session.info[BORROWED] = connection
    try:
        write.result = write.work()
        if session.in_transaction():
            session.commit()  # no further than a savepoint of its own
    except Exception as error:
        session.rollback()
        if not engines.driver_of(connection).in_transaction:  # a full disk undoes everyone's work
            raise
        run_sql("ROLLBACK TO one_write")
        write.error = error
    finally:
        del session.info[BORROWED]
    run_sql("RELEASE one_write")
