"""The statements that put a journal's rows in the database."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import msgspec
from sqlalchemy import (
    Dialect,
    bindparam,
    case,
    insert,
    literal_column,
    update,
)

from models.base import WHOLE, Base, db
from models.ledger import Allocation, Entry, Lot, Transaction
from models.members import Member
from services.base.database.inserts import from_json, insert_from_json
from services.base.database.statements import Statement, among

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


def _lot_values(given: Callable[[str], Any]) -> dict[str, Any]:
    return {name: given(name) for name in LOT_COUNTS}


def _member_values(given: Callable[[str], Any]) -> dict[str, Any]:
    # An account that was read before another entry is stale. The table's check refuses the -1.
    is_fresh = Member.entry_count == given("entries_before")
    balance = case((is_fresh, given("balance")), else_=literal_column("-1"))
    return {name: given(name) for name in MEMBER_COUNTS} | {"balance": balance}


# In an order that satisfies the foreign keys.
_APPENDED: dict[str, Any] = {
    "transactions": Transaction,
    "new_lots": Lot,
    "entries": Entry,
    "allocations": Allocation,
}
_CHANGED: dict[str, tuple[Any, Any]] = {
    "changed_lots": (Lot, _lot_values),
    "members": (Member, _member_values),
}
_ONE_ROW = {
    name: Statement(insert(model).values({n: bindparam(n) for n in columns_of(model)}).inline())
    for name, model in _APPENDED.items()
} | {
    name: Statement(update(model).where(model.id == bindparam("key")).values(values(bindparam)))
    for name, (model, values) in _CHANGED.items()
}


def _all_rows(dialect: Dialect, name: str) -> Any:
    if model := _APPENDED.get(name):
        return insert_from_json(model, columns_of(model), name)
    model, values = _CHANGED[name]
    kept = LOT_COUNTS if model is Lot else MEMBER_COUNTS
    columns = {each: model.__table__.c[each].type for each in kept}
    rows = from_json(name, columns | {"key": WHOLE, "entries_before": WHOLE})
    # The planner cannot see how few rows the JSON has, so the keys are also given by themselves.
    is_given = among(dialect, model.id, f"{name}_keys")
    return (
        update(model).where(model.id == rows.c["key"], is_given).values(values(rows.c.__getitem__))
    )


@cache
def _together(names: tuple[str, ...]) -> Statement:
    def build(dialect: Dialect) -> Any:
        *others, last = (_all_rows(dialect, name) for name in names)
        return last.add_cte(*(each.cte() for each in others))

    return Statement(build)


def write(**rows: Rows) -> None:
    """On PostgreSQL it is all one statement, and so one round trip."""
    names = tuple(name for name in _ONE_ROW if rows[name])
    if db.engine.dialect.name == "sqlite":
        for name in names:
            _ONE_ROW[name].run_each(rows[name])
    elif names:
        keys = {f"{name}_keys": [row["key"] for row in rows[name]] for name in _CHANGED}
        texts = {name: msgspec.json.encode(rows[name]).decode() for name in names}
        _together(names).run_each([texts | keys])
