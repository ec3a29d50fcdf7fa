"""Keeping the ledger's sums by booked day.

No till writes them, as all tills would wait on the same rows. They are folded in afterwards, up to
a mark, and a reader adds the few transactions that lie beyond it.
"""

import time
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, Select, case, func, literal, select, text, union_all
from sqlalchemy.orm import aliased

from models.base import db
from models.books import DayTotal, LotTotal
from models.ledger import Allocation, Entry, Lot, Transaction, TransactionType
from services.base.database.statements import constant, total
from services.base.database.transactions import transactional
from services.program.current import lock_program

Totals = type[DayTotal] | type[LotTotal]
Query = Select[*tuple[Any, ...]]
Rows = Sequence[Row[*tuple[Any, ...]]]

KEYS: dict[Totals, tuple[str, ...]] = {
    DayTotal: (
        *("booked_on", "type", "voided_type", "sign", "business_unit", "issuer_id", "reward_id"),
        *("redeemer_id", "currency", "rep", "tier"),
    ),
    LotTotal: ("booked_on", "earned_in", "lasts_into"),
}
SUMS: dict[Totals, tuple[str, ...]] = {
    DayTotal: ("transactions", "points", "waived", "restored", "owed", "forgiven", "value_minor"),
    LotTotal: ("points",),
}

_BATCH = 20_000
_WRITERS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE relation = 'transactions'::regclass "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) "
    "AND mode = 'RowExclusiveLock' AND granted"
)


def mark() -> int:
    return db.session.scalar(select(func.max(DayTotal.folded_through))) or 0


def last_transaction() -> int:
    return db.session.scalar(select(func.max(Transaction.id))) or 0


def from_ledger(model: Totals, after: int, through: int) -> Query:
    """The totals of a run of transactions: the keys, then the sums."""
    # Written out, so that PostgreSQL plans for a short run when it is one.
    first, last = (literal(each, literal_execute=True) for each in (after + 1, through))
    moves = (_entries if model is DayTotal else _lot_moves)(Transaction.id.between(first, last))
    keys = [moves.c[name] for name in KEYS[model]]
    return select(*keys, *(total(moves.c[name]).label(name) for name in SUMS[model])).group_by(
        *keys
    )


def fold() -> None:
    """Safe to run anywhere, at any time. It adds up outside the write that tills wait for."""
    if mark() >= (settled := _last_settled()):
        return
    while (after := mark()) < settled:
        later = select(Transaction.id).where(Transaction.id > after, Transaction.id <= settled)
        through = (
            db.session.scalar(later.order_by(Transaction.id).offset(_BATCH).limit(1)) or settled
        )
        sums = {each: db.session.execute(from_ledger(each, after, through)).all() for each in KEYS}
        if not sums[DayTotal]:  # a damaged ledger, which `verify` names
            return
        _add(sums, after, through)


def _last_settled() -> int:
    """No transaction with a lower id is still to be committed, as it can be on PostgreSQL."""
    last = last_transaction()
    if db.engine.dialect.name == "sqlite" or last <= mark():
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
    if mark() != after:  # another process got there first
        return
    for model, rows in sums.items():
        keys, on_those_days = KEYS[model], model.booked_on.in_({row.booked_on for row in rows})
        query = select(model).where(on_those_days).execution_options(populate_existing=True)
        found: Sequence[Any] = db.session.scalars(query).all()
        stored = {tuple(getattr(each, name) for name in keys): each for each in found}
        for row in rows:
            if (record := stored.get(tuple(row[: len(keys)]))) is None:
                db.session.add(model(**row._asdict(), folded_through=through))
                continue
            record.folded_through = through
            for name in SUMS[model]:
                setattr(record, name, getattr(record, name) + getattr(row, name))


def _entries(wanted: ColumnElement[bool]) -> Any:
    original, sibling = aliased(Transaction), aliased(Entry)
    voided = select(original.type).where(
        original.transaction_id == Transaction.original_transaction_id
    )
    first = select(func.min(sibling.id)).where(sibling.transaction_id == Entry.transaction_id)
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


def _lot_moves(wanted: ColumnElement[bool]) -> Any:
    months = (
        month_of(Lot.earned_on).label("earned_in"),
        month_of(Lot.last_day).label("lasts_into"),
    )
    return union_all(*lot_changes(wanted, Transaction.booked_on, *months)).subquery()
