"""Checking every balance and hold against the ledger, as of one instant."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Select, and_, case, func, or_, select
from sqlalchemy.orm import aliased

from models.base import db
from models.ledger import Entry, EntryType, Hold, Reservation, ReservationState
from models.members import Member
from services import clock
from services.database.statements import total
from services.database.transactions import snapshot

_RANGE = 2000
_Check = tuple[str, Select[*tuple[Any, ...]]]


def mismatches() -> Iterator[str]:
    """The database does the sums a range of ids at a time, so memory stays flat."""
    with snapshot():
        tables = ((Member.id, _member_checks), (Reservation.id, _reservation_checks))
        last_ids = [db.session.scalar(select(func.max(key))) or 0 for key, _ in tables]
        now = clock.now()  # after the first read, so no later than anything in the snapshot
        for (_, checks), last_id in zip(tables, last_ids, strict=True):
            for low in range(0, last_id + 1, _RANGE):
                for sentence, query in checks(low, low + _RANGE - 1, now):
                    yield from (sentence.format(*row) for row in db.session.execute(query))


def _member_checks(low: int, high: int, now: int) -> Iterator[_Check]:
    sums = (
        select(
            Entry.member_id,
            total(Entry.points).label("points"),
            func.count().label("entries"),
        )
        .where(Entry.member_id.between(low, high))
        .group_by(Entry.member_id)
        .subquery()
    )
    points, entries = func.coalesce(sums.c.points, 0), func.coalesce(sums.c.entries, 0)
    yield (
        "Member {0} has a balance of {1} from {2} entries, but the ledger has {3} from {4}.",
        select(Member.loyalty_id, Member.balance, Member.entry_count, points, entries)
        .outerjoin(sums, sums.c.member_id == Member.id)
        .where(Member.id.between(low, high))
        .where(or_(Member.balance != points, Member.entry_count != entries)),
    )

    held = total(Hold.points)
    yield (
        "Member {0} has {2} points on hold, but a balance of only {1}.",
        select(Member.loyalty_id, Member.balance, held)
        .join(Hold, Hold.member_id == Member.id)
        .where(Hold.member_id.between(low, high), Hold.held_until > now)
        .group_by(Member.id)
        .having(held > Member.balance),
    )

    running = (
        select(
            Entry.member_id,
            Entry.transaction_id,
            Entry.balance_after,
            Entry.points,
            Entry.voids_id,
            func.sum(Entry.points)
            .over(partition_by=Entry.member_id, order_by=Entry.sequence, rows=(None, 0))
            .label("expected"),
        )
        .where(Entry.member_id.between(low, high))
        .subquery()
    )
    original = aliased(Entry)
    reversed_points = (
        select(-original.points).where(original.id == running.c.voids_id).scalar_subquery()
    )
    owner = select(Member.loyalty_id).where(Member.id == running.c.member_id).scalar_subquery()
    yield (
        "Transaction {1} of member {0} does not follow from the entries before it.",
        select(owner, running.c.transaction_id).where(
            or_(
                running.c.balance_after != running.c.expected,
                and_(running.c.voids_id.is_not(None), running.c.points != reversed_points),
            )
        ),
    )


def _reservation_checks(low: int, high: int, _now: int) -> Iterator[_Check]:
    in_range = Reservation.id.between(low, high)
    holds = select(total(Hold.points)).where(Hold.reservation_id == Reservation.id)
    should_hold_until = case((Reservation.state == ReservationState.OPEN, Reservation.expires_at))
    in_step = holds.where(Hold.held_until.is_not_distinct_from(should_hold_until)).scalar_subquery()
    yield (
        "Reservation {0} is {1} for {2} points, but holds that agree with it come to {3}.",
        select(Reservation.token, Reservation.state, Reservation.points, in_step).where(
            in_range, in_step != Reservation.points
        ),
    )

    taken = (
        select(total(-Entry.points))
        .where(Entry.transaction_id == Reservation.transaction_id, Entry.type == EntryType.REDEEM)
        .scalar_subquery()
    )
    owed = case((Reservation.state == ReservationState.REDEEMED, Reservation.points), else_=0)
    yield (
        "Reservation {0} is {1} for {2} points, but its entries took {3}.",
        select(Reservation.token, Reservation.state, Reservation.points, taken).where(
            in_range, taken != owed
        ),
    )
