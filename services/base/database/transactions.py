"""One transaction for each use case."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from typing import ParamSpec, TypeVar

from sqlalchemy.exc import DBAPIError

from models.base import db
from services.base.database.faults import lost_a_race
from services.base.database.statements import run_sql, writing_on
from services.base.database.write_queue import queue_for

P = ParamSpec("P")
T = TypeVar("T")

_ATTEMPTS = 5


def transactional(use_case: Callable[P, T]) -> Callable[P, T]:
    """Commit all of the function's work or none. Called from another, it joins that one.

    A deadlock runs the function again, so it must change nothing outside the database.
    """

    @wraps(use_case)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        if writing_on.get():
            return use_case(*args, **kwargs)
        attempt = 1
        while True:
            try:
                with _writing():
                    return use_case(*args, **kwargs)
            except DBAPIError as error:
                if attempt == _ATTEMPTS or not lost_a_race(error):
                    raise
            time.sleep(random.uniform(0, 0.01 * attempt))
            attempt += 1

    return run


@contextmanager
def _writing() -> Iterator[None]:
    session = db.session()
    session.expire_all()  # what was read before the transaction may have changed
    connection = session.connection()
    engine = connection.engine
    on_sqlite = engine.dialect.name == "sqlite"
    with queue_for(str(engine.url.database)) if on_sqlite else nullcontext():
        writing_on.set(connection)
        try:
            run_sql("BEGIN IMMEDIATE" if on_sqlite else "BEGIN")
            yield
            session.commit()
        except BaseException:
            session.rollback()
            raise
        finally:
            writing_on.set(None)


@contextmanager
def snapshot() -> Iterator[None]:
    """Read the database as of one instant, without holding up any writer."""
    db.session.expire_all()
    on_sqlite = db.engine.dialect.name == "sqlite"
    run_sql("BEGIN" if on_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    try:
        yield
    except BaseException:
        db.session.rollback()
        raise
    db.session.commit()  # after a rollback, psycopg would have to prepare every statement again
