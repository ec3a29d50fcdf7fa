"""The statements that put a journal's rows in the database."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from sqlalchemy import bindparam, case, insert, literal_column, update

from models.base import Base, db
from models.ledger import Allocation, Entry, Lot, Transaction
from models.members import Member
from services.base.database.statements import Statement

Rows = Sequence[Mapping[str, Any]]

LOT_COUNTS = ("remaining", "expired", "undone", "owed", "booked_on")
MEMBER_COUNTS = (
    *("balance", "owed", "entry_count", "lot_count", "preference_armed"),
    *("current_tier", "tier_review_on"),
    *("last_activity_at", "active_on", "active_noted_on", "lapsed_on"),
)


def columns_of(model: type[Base]) -> list[str]:
    """Those that the database does not fill in."""
    table: Any = model.__table__
    return [each.name for each in table.columns if each is not table.autoincrement_column]


def _append(model: type[Base], prefix: str) -> Any:
    values: dict[str, Any] = {name: bindparam(prefix + name) for name in columns_of(model)}
    return insert(model).values(values).inline()


def _change_lot(prefix: str) -> Any:
    values: dict[str, Any] = {name: bindparam(prefix + name) for name in LOT_COUNTS}
    return update(Lot).where(Lot.id == bindparam(prefix + "key")).values(values)


def _change_member(prefix: str) -> Any:
    values: dict[str, Any] = {name: bindparam(prefix + name) for name in MEMBER_COUNTS}
    # An account that was read before another entry is stale. The table's check refuses the -1.
    is_fresh = Member.entry_count == bindparam(prefix + "entries_before")
    values["balance"] = case((is_fresh, values["balance"]), else_=literal_column("-1"))
    return update(Member).where(Member.id == bindparam(prefix + "key")).values(values)


# In an order that satisfies the foreign keys.
_WRITES: dict[str, Callable[[str], Any]] = {
    "transactions": partial(_append, Transaction),
    "new_lots": partial(_append, Lot),
    "entries": partial(_append, Entry),
    "allocations": partial(_append, Allocation),
    "changed_lots": _change_lot,
    "members": _change_member,
}
_APART = {name: Statement(make("")) for name, make in _WRITES.items()}


@cache
def _together(names: tuple[str, ...]) -> Statement:
    *others, last = (_WRITES[name](f"p{n}_") for n, name in enumerate(names))
    return Statement(last.add_cte(*(each.cte() for each in others)))


def write(**rows: Rows) -> None:
    """On PostgreSQL, the tables that get one row share a statement, and so a round trip."""
    is_small = len(rows["transactions"]) == 1 and len(rows["new_lots"]) <= 1
    if is_small and db.engine.dialect.name == "postgresql":
        single = tuple(name for name in _WRITES if len(rows[name]) == 1)
        values = {
            f"p{n}_{column}": value
            for n, name in enumerate(single)
            for column, value in rows.pop(name)[0].items()
        }
        _together(single).run(**values)
    for name, statement in _APART.items():
        statement.run_each(rows.get(name, ()))
