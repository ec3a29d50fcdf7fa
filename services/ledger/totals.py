"""Keeping the ledger's sums by booked day.

No till writes them, as all tills would wait on the same rows. They are folded in afterwards, up to
a mark, and a reader adds the few transactions that lie beyond it.
"""

import time
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import (
    ColumnElement,
    Row,
    Select,
    bindparam,
    case,
    cast,
    func,
    literal_column,
    select,
    text,
    union_all,
    update,
)
from sqlalchemy.orm import aliased

from models.base import WHOLE, db
from models.books import DayTotal, LotTotal
from models.ledger import Allocation, Entry, Lot, Transaction, TransactionType
from services.base import clock
from services.base.database.statements import Statement, constant, insert_row, run_sql, total
from services.base.database.transactions import snapshot, transactional
from services.program.current import lock_program

Totals = type[DayTotal] | type[LotTotal]
Query = Select[*tuple[Any, ...]]
Instant = TypeVar("Instant", int, ColumnElement[int])
Rows = Sequence[Row[*tuple[Any, ...]]]

KEYS: dict[Totals, tuple[str, ...]] = {
    DayTotal: (
        *("booked_on", "type", "voided_type", "sign", "business_unit", "issuer_id", "reward_id"),
        *("redeemer_id", "currency", "rep", "tier"),
    ),
    LotTotal: ("booked_on", "earned_in", "lasts_into", "free_by"),
}
SUMS: dict[Totals, tuple[str, ...]] = {
    DayTotal: ("transactions", "points", "waived", "restored", "owed", "forgiven", "value_minor"),
    LotTotal: ("points",),
}

_BATCH = 20_000
_QUARTER_HOUR = 15 * clock.MINUTE  # in every zone, a day ends on one
_ENDS = Statement(
    select(
        *(
            select(func.coalesce(func.max(each), literal_column("0"))).scalar_subquery()
            for each in (DayTotal.folded_through, Transaction.id)
        )
    )
)
# Or PostgreSQL would read the whole ledger for each batch.
_BY_INDEX = "SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off"
_WRITERS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE relation = 'transactions'::regclass "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) "
    "AND mode = 'RowExclusiveLock' AND granted"
)


class Run(NamedTuple):
    """Of transactions, by their ids."""

    after: int
    through: int


def unfolded() -> Run:
    """From the mark to the last transaction."""
    return Run(*_ENDS.one())


@cache
def from_ledger(model: Totals) -> Query:
    """The totals of a run of transactions: the keys, then the sums. It takes a `Run`'s fields."""
    # Written out, so that PostgreSQL plans for a short run when it is one.
    after, through = (bindparam(name, type_=WHOLE, literal_execute=True) for name in Run._fields)
    wanted = (Transaction.id > after) & (Transaction.id <= through)
    moves = (_entries if model is DayTotal else _lot_moves)(wanted)
    keys = [moves.c[name] for name in KEYS[model]]
    return select(*keys, *(total(moves.c[name]).label(name) for name in SUMS[model])).group_by(
        *keys
    )


def add_up(model: Totals, run: Run) -> Rows:
    if run.after >= run.through:
        return []
    return db.session.execute(from_ledger(model), run._asdict()).all()


def fold() -> None:
    """Safe to run anywhere, at any time. It adds up outside the write that tills wait for."""
    settled = _last_settled()
    while (after := unfolded().after) < settled:
        later = select(Transaction.id).where(Transaction.id > after, Transaction.id <= settled)
        through = (
            db.session.scalar(later.order_by(Transaction.id).offset(_BATCH).limit(1)) or settled
        )
        with snapshot():
            if db.engine.dialect.name == "postgresql":
                run_sql(_BY_INDEX)
            sums = {each: add_up(each, Run(after, through)) for each in KEYS}
        if not sums[DayTotal]:  # a damaged ledger, which `verify` names
            return
        _add(sums, after, through)


def _last_settled() -> int:
    """No transaction with a lower id is still to be committed, as it can be on PostgreSQL."""
    mark, last = unfolded()
    if db.engine.dialect.name == "sqlite" or last <= mark:
        return last
    writers = set(db.session.scalars(_WRITERS))
    for _ in range(100):
        if not writers:
            return last
        time.sleep(0.02)
        writers &= set(db.session.scalars(_WRITERS))
    return 0  # one is stuck; the next fold will try again


@transactional
def _add(sums: dict[Totals, Rows], after: int, through: int) -> None:
    lock_program()
    if unfolded().after != after:  # another process got there first
        return
    for model, rows in sums.items():
        keys, on_those_days = KEYS[model], model.booked_on.in_({row.booked_on for row in rows})
        known = select(model.id, *(getattr(model, name) for name in keys)).where(on_those_days)
        ids = {tuple(row[1:]): row.id for row in db.session.execute(known)}
        given = [
            row._asdict() | {"key": ids.get(tuple(row[: len(keys)])), "folded_through": through}
            for row in rows
        ]
        create, increase = _writes(model)
        create.run_each([row for row in given if row["key"] is None])
        increase.run_each([row for row in given if row["key"] is not None])


@cache
def _writes(model: Totals) -> tuple[Statement, Statement]:
    more = {name: getattr(model, name) + bindparam(name) for name in SUMS[model]}
    increase = update(model).where(model.id == bindparam("key"))
    return (
        Statement(insert_row(model)),
        Statement(increase.values(folded_through=bindparam("folded_through"), **more)),
    )


def _entries(wanted: ColumnElement[bool]) -> Any:
    original, sibling = aliased(Transaction), aliased(Entry)
    voided = select(original.type).where(
        original.transaction_id == Transaction.original_transaction_id
    )
    # The sum keeps PostgreSQL from walking all entries by id, as it would with no statistics.
    its_id = sibling.id + literal_column("0")
    first = select(func.min(its_id)).where(sibling.transaction_id == Entry.transaction_id)
    is_void = Transaction.type == constant(TransactionType.VOID)
    worked_out: dict[str, Any] = {
        "voided_type": case((is_void, voided.scalar_subquery())),
        "sign": case((Entry.points + Entry.waived < 0, -1), else_=1),
        "tier": Entry.tier,
        # Each counts at its first entry. A reward or a purchase has only one.
        "transactions": case(
            (Transaction.issuer_id.is_not(None) & Transaction.redeemer_id.is_(None), 1),
            (Entry.id == first.scalar_subquery(), 1),
            else_=0,
        ),
        **{name: getattr(Entry, name) for name in SUMS[DayTotal][1:]},
    }
    columns: Iterable[Any] = (
        (worked_out[name] if name in worked_out else getattr(Transaction, name)).label(name)
        for name in (*KEYS[DayTotal], *SUMS[DayTotal])
    )
    return select(*columns).join_from(Transaction, Entry).where(wanted).subquery()


def lot_changes(wanted: ColumnElement[bool], *columns: Any) -> Any:
    """Every change to a lot's points by these transactions: the columns, then `points`."""
    return [
        select(*columns, source.points.label("points"))
        .join_from(Transaction, source)
        .join(Lot, Lot.id == source.lot_id)
        .where(wanted)
        for source in (Entry, Allocation)
    ]


def month_of(day: Any) -> ColumnElement[str]:
    return func.substr(day, text("1"), text("7"))


def next_quarter_hour(instant: Instant) -> Instant:
    """Or the instant itself, if it is on one."""
    return (instant + (_QUARTER_HOUR - 1)) // _QUARTER_HOUR * _QUARTER_HOUR


def _lot_moves(wanted: ColumnElement[bool]) -> Any:
    # In no zone does a transaction's booked day end before this.
    may_be_pending = Lot.available_at > Transaction.occurred_at - 2 * clock.DAY
    keys = (
        month_of(Lot.earned_on).label("earned_in"),
        month_of(Lot.last_day).label("lasts_into"),
        case((may_be_pending, next_quarter_hour(cast(Lot.available_at, WHOLE)))).label("free_by"),
    )
    return union_all(*lot_changes(wanted, Transaction.booked_on, *keys)).subquery()
