"""One transaction for each use case."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from sqlalchemy.exc import DBAPIError

from models.base import db, till_connection
from services.base.database import engines, faults, tills
from services.base.database.replica import if_current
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
                if connection := till_connection.get():
                    return tills.write(connection, partial(use_case, *args, **kwargs))
                with _writing():
                    return use_case(*args, **kwargs)
            except DBAPIError as error:
                if faults.is_read_only(error) and attempt == 1:
                    engines.start_afresh(db.session.connection())
                    db.session.rollback()
                elif attempt == _ATTEMPTS or not faults.lost_a_race(error):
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
            run_sql("BEGIN IMMEDIATE" if on_sqlite else engines.driver_of(connection).begin_write)
            yield
            session.commit()
        except BaseException:
            session.rollback()
            raise
        finally:
            writing_on.set(None)


@contextmanager
def snapshot(*, replica: bool = False) -> Iterator[None]:
    """Read the database as of one instant, without holding up any writer.

    `replica` lets a long read go there. It sees everything committed before it began, either way.
    """
    db.session.expire_all()
    with if_current() if replica else nullcontext():
        connection = db.session.connection()
        try:
            if connection.dialect.name == "sqlite":
                run_sql("BEGIN")
            else:
                driver = engines.driver_of(connection)
                run_sql(driver.begin_report if replica else driver.begin_snapshot)
            yield
        except BaseException:
            db.session.rollback()
            raise
        db.session.commit()  # after a rollback, psycopg would have to prepare every statement again
