"""A till's call: one connection, and short writes that share commits or round trips."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from models.base import db, till_connection
from services.base.database import engines, shared_commits
from services.base.database.statements import pipelining, run_sql, writing_on

T = TypeVar("T")


@contextmanager
def serving() -> Iterator[None]:
    """The ORM may be used inside, and then has the same connection. The replica may not."""
    _settle_session()
    with db.engine.connect() as connection:
        before = till_connection.set(connection)
        try:
            yield
        finally:
            till_connection.reset(before)
            if db.session.registry.has():
                db.session.close()


def write(connection: Connection, work: Callable[[], T]) -> T:
    _settle_session()
    if connection.dialect.name == "sqlite":
        return shared_commits.run(connection, partial(_work_on, work=work))
    return copy_context().run(_write_alone, connection, work)


def _write_alone(connection: Connection, work: Callable[[], T]) -> T:
    with connection.begin():
        if (driver := engines.driver_of(connection)).is_pooled:
            run_sql(driver.begin_write)
        else:
            pipelining.set(driver.begin_pipelined())
        return _work_on(connection, work)


def _work_on(connection: Connection, work: Callable[[], T]) -> T:
    """In a context of its own. A session joins the open transaction, and cannot commit it."""
    writing_on.set(connection)
    till_connection.set(connection)
    try:
        result = work()
        _settle_session()
    except BaseException:
        if db.session.registry.has():
            db.session.rollback()
        raise
    return result


def _settle_session() -> None:
    """Writes what it holds, and has it forget what it read."""
    if db.session.registry.has():
        db.session.commit()
