"""Whose tier the ledger's points are in now.

An entry, and so a day's total, has the tier that its member had then. Each change of tier is queued
here, and later folded into the points of each booked day that have gone from one tier to another.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Dialect, Row, Text, bindparam, delete, insert, select, union_all

from models.base import db
from models.books import TierMove, TierTotal
from models.ledger import Entry, Transaction
from models.members import Member
from services.base.database.statements import Statement, total, upsert
from services.base.database.transactions import snapshot, transactional
from services.base.days import Day
from services.ledger.totals import Query, Rows
from services.program.current import lock_program

_BATCH = 1000
BOOKED_ON = (
    select(Transaction.booked_on)
    .where(Transaction.transaction_id == Entry.transaction_id)
    .scalar_subquery()
    .label("booked_on")
)
_UNFOLDED = select(BOOKED_ON, TierMove.old_tier, TierMove.new_tier, Entry.points).join_from(
    TierMove, Entry, (Entry.member_id == TierMove.member_id) & (Entry.sequence <= TierMove.entries)
)
MOVED = union_all(_UNFOLDED, select(*TierTotal.__table__.columns)).subquery()

_QUEUE = Statement(
    insert(TierMove)
    .from_select(
        ["member_id", "entries", "old_tier", "new_tier"],
        select(
            Member.id, Member.entry_count, *(bindparam(n, type_=Text) for n in ("old", "new"))
        ).where(Member.id == bindparam("member"), Member.entry_count > 0),
    )
    .inline()
)
_UP_TO = Statement(
    select(MOVED.c.old_tier, MOVED.c.new_tier, total(MOVED.c.points))
    .where(MOVED.c.booked_on <= bindparam("day"))
    .group_by(MOVED.c.old_tier, MOVED.c.new_tier)
)
_QUEUED = select(*TierMove.__table__.columns).order_by(TierMove.id)


def _adding(dialect: Dialect) -> Any:
    table = TierTotal.__table__
    row = upsert(dialect, TierTotal).values({each: bindparam(each.name) for each in table.columns})
    return row.on_conflict_do_update(
        index_elements=list(table.primary_key),
        set_={"points": TierTotal.points + row.excluded.points},
    )


_ADD = Statement(_adding)


def note_move(member_id: int, old: str, new: str) -> None:
    """Call it under the member's lock, before any entry is written with the new tier."""
    _QUEUE.run(member=member_id, old=old, new=new)


def gained_up_to(day: Day) -> Counter[str]:
    """What to add to each tier's entries, as booked by the end of that day."""
    gained: Counter[str] = Counter()
    for old, new, points in _UP_TO.rows(day=day):
        gained[old] -= points
        gained[new] += points
    return gained


def by_day(moved: Any) -> Query:
    keys = (moved.c.booked_on, moved.c.old_tier, moved.c.new_tier)
    return select(*keys, total(moved.c.points).label("points")).group_by(*keys)


def fold() -> None:
    """Safe to run anywhere, at any time. It adds up outside the write that tills wait for."""
    while db.session.scalar(select(TierMove.id).limit(1)):
        with snapshot():
            moves = db.session.execute(_QUEUED.limit(_BATCH)).all()
            theirs = _UNFOLDED.where(TierMove.id.in_([each.id for each in moves]))
            sums = db.session.execute(by_day(theirs.subquery())).all()
        _add(sums, moves)


@transactional
def _add(sums: Rows, moves: Sequence[Row[Any]]) -> None:
    lock_program()
    these = TierMove.id.in_([each.id for each in moves])
    # Another process may have got there first, and SQLite may have used the same ids again since.
    if db.session.execute(_QUEUED.where(these)).all() == moves:
        _ADD.run_each([row._asdict() for row in sums])
        db.session.execute(delete(TierMove).where(these))
