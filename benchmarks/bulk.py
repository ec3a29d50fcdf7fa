"""Filling tables with SQL alone, as fast as each engine can."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import event
from sqlalchemy.schema import CreateIndex, DropIndex

from models.base import db
from services.base import clock
from services.base.database import guards

_CARELESS = {
    "sqlite": (
        *("PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF", "PRAGMA foreign_keys = OFF"),
        *("PRAGMA secure_delete = OFF", "PRAGMA cache_size = -100000", "PRAGMA threads = 2"),
    ),
    "postgresql": (
        "SET session_replication_role = replica",  # no triggers, and so no foreign keys
        "SET synchronous_commit = off",
        "SET work_mem = '256MB'",
    ),
}


def text(number):
    return f"CAST({number} AS TEXT)"


def when(condition, then, otherwise="NULL"):
    return f"CASE WHEN {condition} THEN {then} ELSE {otherwise} END"


class Filler:
    """Statements wait until `run`. On PostgreSQL two run at a time, so none may need another."""

    def __init__(self, desk):
        self._desk, self._waiting = desk, []

    def day(self, instant):
        """In UTC."""
        if self._desk.on_sqlite:
            return f"date(({instant}) / 1000, 'unixepoch')"
        return text(f"DATE '1970-01-01' + CAST(({instant}) / {clock.DAY} AS INTEGER)")

    def numbers(self, count, n="k"):
        """A table of the column `n`, for each `k` from 1."""
        if self._desk.on_sqlite:
            counting = f"SELECT 1 UNION ALL SELECT k + 1 FROM c WHERE k < {count}"
            return f"(WITH RECURSIVE c(k) AS ({counting}) SELECT {n} AS n FROM c) numbers"
        counting = f"SELECT generate_series(CAST(1 AS BIGINT), {count}) AS k"
        return f"(SELECT {n} AS n FROM ({counting}) c) numbers"

    def insert(self, table, source, **columns):
        rows = f"SELECT {', '.join(map(str, columns.values()))} FROM {source}"
        self.add(f"INSERT INTO {table} ({', '.join(columns)}) {rows}")

    def add(self, statement):
        self._waiting.append(statement)

    def run(self):
        statements, self._waiting = self._waiting, []
        with ThreadPoolExecutor(1 if self._desk.on_sqlite else 2) as pool:
            list(pool.map(self._desk.sql, statements))


@contextmanager
def filling(desk, models):
    """Meanwhile, these tables have no guards and no indexes but their keys."""
    with desk.context():
        engine = db.engine

    def be_careless(connection, _record):
        for statement in _CARELESS[engine.dialect.name]:
            connection.execute(statement)

    def to_each_index(change):
        for index in (each for model in models for each in model.__table__.indexes):
            filler.add(str(change(index).compile(engine)))
        filler.run()

    filler = Filler(desk)
    desk.disconnect()
    event.listen(engine, "connect", be_careless)
    if desk.on_sqlite:
        for [name] in desk.sql("SELECT name FROM sqlite_master WHERE type = 'trigger'"):
            filler.add(f"DROP TRIGGER {name}")
    to_each_index(DropIndex)
    yield filler
    filler.run()
    if not desk.on_sqlite:  # as autovacuum would have. It is quicker before the indexes are there.
        for [name] in desk.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"):
            filler.add(f"VACUUM ANALYZE {name}")
        filler.run()
    to_each_index(CreateIndex)
    event.remove(engine, "connect", be_careless)
    desk.disconnect()
    with desk.context():
        guards.install()
    if desk.on_sqlite:  # or the first commit that is measured would wait for all this
        with Path(engine.url.database).open("rb+") as file:
            os.fsync(file)
    else:
        desk.sql("CHECKPOINT")
    desk.disconnect()
