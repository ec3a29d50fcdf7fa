"""A partner's transactions in the order recorded, for it to check against its own books.

A page holds only what is settled: nothing can still be committed that belongs before its end.
"""

import time
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, select, text, tuple_, union
from sqlalchemy.orm import aliased, joinedload, selectinload

from models.base import db
from models.ledger import Transaction, TransactionType
from models.partners import Midnight
from models.purchases import Return
from services.base import bounds, calendar, clock, days
from services.base.database.faults import PATIENCE_SECONDS
from services.base.database.statements import constant, upsert
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import history, totals
from services.program.current import Program

_LONGEST_WRITE = clock.HOUR
_CLOCKS_DIFFER_BY = 50  # milliseconds, at most, between nodes
# A write locks its members before it reads the time, and long before it inserts anything.
_WRITERS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE relation = 'members'::regclass "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) "
    "AND mode = 'RowShareLock' AND granted"
)
_POSITION = tuple_(Transaction.recorded_at, Transaction.id)


class Page(NamedTuple):
    transactions: Sequence[Transaction]
    next: str | None


def page(
    program: Program,
    partner_id: int,
    *,
    day: Day | None,
    reference: str | None,
    after: str | None,
    limit: int,
) -> Page:
    now, last_id = clock.now(), totals.unfolded().through
    wanted, ends = [history.concerns(partner_id)], now + 1
    if day:
        starts, ends = _bounds(program, day, now)
        wanted += [Transaction.recorded_at >= starts, Transaction.recorded_at < ends]
    if reference:
        wanted.append(Transaction.transaction_id.in_(_with_reference(bounds.as_seen(reference))))
    if after:
        wanted.append(_beyond(after, wanted))
    # Whatever starts from here on has a later time, or this time and a higher id.
    wanted.append(_POSITION <= (now, last_id))  # noqa: SIM300
    query = select(Transaction).where(*wanted).order_by(Transaction.recorded_at, Transaction.id)
    query = query.options(joinedload(Transaction.member), selectinload(Transaction.entries))

    found = db.session.scalars(query := query.limit(limit + 1)).all()
    reach = found[limit].recorded_at if len(found) > limit else min(ends, now)
    if now - reach < _LONGEST_WRITE:
        _wait_for_writers(now - reach)
        found = db.session.scalars(query).all()
    return Page(found[:limit], found[limit - 1].transaction_id if len(found) > limit else None)


def _beyond(transaction_id: str, wanted: Sequence[ColumnElement[bool]]) -> ColumnElement[bool]:
    query = select(Transaction.recorded_at, Transaction.id).filter_by(transaction_id=transaction_id)
    if (last := db.session.execute(query.where(*wanted)).first()) is None:
        raise invalid("after", "after is not in this list. Send the previous page's next.")
    return tuple(last) < _POSITION


def _with_reference(reference: str) -> Any:
    """Their ids, with those of their voids and returns. A refund has the reference itself."""
    named, void = aliased(Transaction), aliased(Transaction)
    ids = select(named.transaction_id).where(named.reference_key == reference)
    return union(
        ids,
        select(void.transaction_id).where(
            void.type == constant(TransactionType.VOID), void.original_transaction_id.in_(ids)
        ),
        select(Return.transaction_id).where(Return.purchase_id.in_(ids)),
    )


def _wait_for_writers(age: int) -> None:
    """Until every write that could have a time `age` milliseconds ago has ended."""
    if db.engine.dialect.name == "sqlite":
        _take_a_turn()
        return
    time.sleep(max(_CLOCKS_DIFFER_BY - age, 0) / clock.SECOND)
    writers, deadline = set(db.session.scalars(_WRITERS)), time.monotonic() + PATIENCE_SECONDS
    while writers:
        if time.monotonic() > deadline:
            why = "A write that may belong in this list has not finished. Try again in a moment."
            raise Refusal(Reason.BUSY, why)
        time.sleep(0.005)
        writers &= set(db.session.scalars(_WRITERS))


@transactional
def _take_a_turn() -> None:
    """SQLite has one writer at a time, so even an empty write waits for the one under way."""


def _bounds(program: Program, day: Day, now: int) -> tuple[int, int]:
    """Once a finished day has been read, a change of time zone moves neither of its ends."""
    both = (day, days.after(day))
    stored = select(Midnight.day, Midnight.starts_at).where(Midnight.day.in_(both))
    kept = {row.day: row.starts_at for row in db.session.execute(stored)}
    starts, ends = (
        kept.get(each, calendar.start_of(date.fromisoformat(each), program.zone)) for each in both
    )
    if ends > now or len(kept) == len(both):
        return starts, ends
    _keep(dict(zip(both, (starts, ends), strict=True)))
    return _bounds(program, day, now)  # another reader may have kept them first


@transactional
def _keep(midnights: dict[Day, int]) -> None:
    rows = [{"day": day, "starts_at": instant} for day, instant in midnights.items()]
    db.session.execute(upsert(db.engine.dialect, Midnight).values(rows).on_conflict_do_nothing())
