"""Statements for the hot path: built with SQLAlchemy, compiled once, run on the driver's cursor.

They share the session's connection and transaction. They skip the ORM's flush and SQLAlchemy's
type processing, so JSON goes in as text and SQLite's booleans come out as 0 and 1.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeVar

from sqlalchemy import (
    ColumnElement,
    Connection,
    Dialect,
    SQLColumnExpression,
    any_,
    bindparam,
    cast,
    column,
    func,
    insert,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.sql.elements import ClauseElement

from models.base import WHOLE, Base, db, till_connection

if TYPE_CHECKING:
    from services.base.database.pipeline import Pipeline

T = TypeVar("T")
Row = tuple[Any, ...]
Asked = Callable[[], list[Row]]

_Binder = Callable[[Mapping[str, Any]], object]
_Lengths = tuple[tuple[str, int], ...]  # of the short lists, by parameter

_MOST_ROWS_KEPT = 50
_LONGEST_SHORT_LIST = 6
_BY_POSITION = sqlite.dialect(paramstyle="qmark")  # sqlite3 is slow to bind by name
_FOR_PIPELINES = postgresql.psycopg.dialect(paramstyle="numeric_dollar")  # type: ignore[no-untyped-call]

# The connection of the write under way. Asking the session for it costs as much as a small query.
writing_on: ContextVar[Connection | None] = ContextVar("writing_on", default=None)
pipelining: ContextVar["Pipeline | None"] = ContextVar("pipelining", default=None)
_compiling_for: ContextVar[_Lengths] = ContextVar("compiling_for", default=())


class Statement:
    """Pass a function of the dialect where the two engines need different SQL."""

    def __init__(self, clause: ClauseElement | Callable[[Dialect], ClauseElement]) -> None:
        self._clause = clause
        self._compiled: dict[tuple[str, bool, _Lengths], tuple[str, _Binder]] = {}

    def rows(self, **values: Any) -> list[Row]:
        return self._run(values, lambda cursor: list(cursor.fetchall()))

    def ask(self, **values: Any) -> Asked:
        """For rows that are needed later. What is asked in a pipeline shares one round trip."""
        if (pipeline := pipelining.get()) is None:
            return self.rows(**values).copy
        connection = _connection()
        sql, bound = self._bind(connection.dialect, values, is_pipelined=True)
        call = _guarded(connection, sql, pipeline.add, sql, bound)
        return partial(_guarded, connection, sql, call.fetchall)

    def first(self, **values: Any) -> Row | None:
        rows = self.rows(**values)
        return rows[0] if rows else None

    def mapping(self, **values: Any) -> dict[Any, Any]:
        """The second column by the first."""
        return {row[0]: row[1] for row in self.rows(**values)}

    def one(self, **values: Any) -> Row:
        [row] = self.rows(**values)
        return row

    def run(self, **values: Any) -> int:
        """Returns how many rows were changed."""
        return self._run(values, lambda cursor: int(cursor.rowcount))

    def run_each(self, batch: Sequence[Mapping[str, Any]]) -> None:
        """In a pipeline, an error comes with the next read or with the commit."""
        if len(batch) == 1 or pipelining.get():
            for values in batch:
                self._run(values, lambda _cursor: None)
        elif batch:
            connection = _connection()
            sql, bind = self._compile(connection.dialect, False, ())
            _on_cursor(connection, sql, lambda cursor: cursor.executemany(sql, map(bind, batch)))

    def _run(self, values: Mapping[str, Any], read: Callable[[Any], T]) -> T:
        connection, pipeline = _connection(), pipelining.get()
        sql, bound = self._bind(connection.dialect, values, is_pipelined=pipeline is not None)
        if pipeline:
            return _guarded(connection, sql, lambda: read(pipeline.add(sql, bound)))
        return _on_cursor(connection, sql, lambda cursor: read(cursor.execute(sql, bound)))

    def _bind(
        self, dialect: Dialect, values: Mapping[str, Any], *, is_pipelined: bool
    ) -> tuple[str, Any]:
        short = [
            (name, len(each))
            for name, each in values.items()
            if type(each) is list and 0 < len(each) <= _LONGEST_SHORT_LIST
        ]
        sql, bind = self._compile(dialect, is_pipelined, tuple(short))
        if short:
            items = {f"{name}__{n}": e for name, _ in short for n, e in enumerate(values[name])}
            values = {**values, **items}
        return sql, bind(values)

    def _compile(
        self, dialect: Dialect, is_pipelined: bool, short: _Lengths
    ) -> tuple[str, _Binder]:
        if (key := (dialect.name, is_pipelined, short)) not in self._compiled:
            clause = self._clause
            if not isinstance(clause, ClauseElement):
                (building := copy_context()).run(_compiling_for.set, short)
                clause = building.run(clause, dialect)
            if is_pipelined or dialect.name == "sqlite":
                dialect = _FOR_PIPELINES if is_pipelined else _BY_POSITION
            compiled = clause.compile(dialect=dialect)
            self._compiled[key] = str(compiled), _binder(compiled)
        return self._compiled[key]


def _binder(compiled: Any) -> _Binder:
    """Turns named values into what the driver takes."""
    constants = {k: v for k, v in (compiled.params or {}).items() if v is not None}
    if not compiled.positional:
        return lambda values: {**constants, **values}
    names = compiled.positiontup
    pick = itemgetter(*names) if len(names) > 1 else lambda values: [values[n] for n in names]
    in_order = (lambda values: pick({**constants, **values})) if constants else pick
    if "json_each" not in str(compiled):  # which is how SQLite takes a list
        return in_order
    return lambda values: [json.dumps(e) if type(e) is list else e for e in in_order(values)]


def run_sql(sql: str, connection: Connection | None = None) -> None:
    _on_cursor(connection or _connection(), sql, lambda cursor: cursor.execute(sql))


def _connection() -> Connection:
    return writing_on.get() or till_connection.get() or db.session.connection()


def _on_cursor(connection: Connection, sql: str, work: Callable[[Any], T]) -> T:
    driver = connection.connection
    # A cursor that repeats its statement keeps the converters that psycopg has worked out for it.
    cursors = driver.info.setdefault("cursors", {})
    cursor = cursors.pop(sql, None) or _guarded(connection, sql, driver.cursor)
    result = _guarded(connection, sql, work, cursor)
    if 0 <= cursor.rowcount <= _MOST_ROWS_KEPT:  # it also keeps its last rows
        cursors[sql] = cursor
    return result


def _guarded(connection: Connection, sql: str, work: Callable[..., T], *arguments: Any) -> T:
    """Raises SQLAlchemy's errors, so that callers handle one family of them."""
    dialect = connection.dialect
    try:
        return work(*arguments)
    except dialect.loaded_dbapi.Error as error:
        if dialect.is_disconnect(error, connection.connection, None):
            connection.invalidate(error)
        raise DBAPIError.instance(sql, None, error, dialect.loaded_dbapi.Error) from None


def among(dialect: Dialect, target: SQLColumnExpression[Any], name: str) -> ColumnElement[bool]:
    """`target IN (…)` for a list parameter of any length.

    A short list is spelled out, as PostgreSQL would plan a statement with an array on every run.
    """
    if length := dict(_compiling_for.get()).get(name):
        return target.in_([bindparam(f"{name}__{n}") for n in range(length)])
    if dialect.name == "sqlite":
        return target.in_(select(column("value")).select_from(func.json_each(bindparam(name))))
    return target == any_(bindparam(name, type_=postgresql.ARRAY(target.type)))  # type: ignore[attr-defined]


def total(values: SQLColumnExpression[Any]) -> ColumnElement[int]:
    """A sum that is 0 for no rows, and a whole number on PostgreSQL too."""
    return cast(func.coalesce(func.sum(values), literal_column("0")), WHOLE)


def constant(text: str) -> ColumnElement[str]:
    """One of our own names, written into the SQL so that a partial index can match it."""
    return literal_column(f"'{text}'")


def insert_row(model: type[Base]) -> Any:
    """An INSERT with a parameter for each column but the generated id."""
    names = [each.name for each in model.__table__.columns if each.name != "id"]
    return insert(model).values({name: bindparam(name) for name in names}).inline()


def upsert(dialect: Dialect, model: type[Base]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers ON CONFLICT."""
    return sqlite.insert(model) if dialect.name == "sqlite" else postgresql.insert(model)
