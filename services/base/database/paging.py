"""Keyset paging, which costs the same on the last page as on the first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import Row, Select, SQLColumnExpression, literal, select
from sqlalchemy.orm import InstrumentedAttribute

from models.base import db

T = TypeVar("T")


@dataclass(frozen=True)
class Page(Generic[T]):
    items: Sequence[T]
    older: int | None  # pass as `before` for the next page


def newest_first(
    query: Select[Any], key: InstrumentedAttribute[int], before: int | None, size: int = 25
) -> Page[Any]:
    if before is not None:
        query = query.where(key < before)
    items = db.session.scalars(query.order_by(key.desc()).limit(size + 1)).all()
    return Page(items[:size], getattr(items[size - 1], key.key) if len(items) > size else None)


def in_batches(
    query: Select[*tuple[Any, ...]], key: SQLColumnExpression[Any], size: int = 2000
) -> Iterator[Sequence[Row[*tuple[Any, ...]]]]:
    """All the rows, in flat memory. The query's first column must be the unique `key`.

    Read other tables with subqueries. With a join, and statistics from before a large import,
    PostgreSQL sorts all the remaining rows for each batch.
    """
    # Told the limit, it would sort them too, wherever it expects fewer rows than that.
    query = query.order_by(key).limit(select(literal(size)).scalar_subquery())
    rows = db.session.connection().execute(query).all()
    while rows:
        yield rows
        if len(rows) < size:
            return
        rows = db.session.connection().execute(query.where(key > rows[-1][0])).all()
