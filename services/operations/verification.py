"""Checking every balance and hold against the ledger, as of one instant."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Select, case, func, or_, select
from sqlalchemy.orm import aliased

from models.base import db
from models.ledger import Entry, EntryType, Hold, Reservation, ReservationState
from models.members import Member
from services.base import clock
from services.base.database.statements import total
from services.base.database.transactions import snapshot

_Check = tuple[str, Select[*tuple[Any, ...]]]


def mismatches() -> Iterator[str]:
    """The database does the sums, and sends back only what is wrong.

    Each check takes the whole ledger. Going a few members at a time would fetch every page many
    times over, as a member's entries lie far apart.
    """
    with snapshot():
        db.session.scalar(select(Member.id).limit(1))  # the first read fixes the snapshot
        now = clock.now()  # so this is no earlier than anything in it
        for sentence, query in (*_member_checks(now), *_entry_checks(), *_reservation_checks()):
            yield from (sentence.format(*row) for row in db.session.execute(query))


def _member_checks(now: int) -> Iterator[_Check]:
    sums = (
        select(Entry.member_id, total(Entry.points).label("points"), func.count().label("entries"))
        .group_by(Entry.member_id)
        .subquery()
    )
    points, entries = func.coalesce(sums.c.points, 0), func.coalesce(sums.c.entries, 0)
    yield (
        "Member {0} has a balance of {1} from {2} entries, but the ledger has {3} from {4}.",
        select(Member.loyalty_id, Member.balance, Member.entry_count, points, entries)
        .outerjoin(sums, sums.c.member_id == Member.id)
        .where(or_(Member.balance != points, Member.entry_count != entries)),
    )

    held = total(Hold.points)
    yield (
        "Member {0} has {2} points on hold, but a balance of only {1}.",
        select(Member.loyalty_id, Member.balance, held)
        .join(Hold, Hold.member_id == Member.id)
        .where(Hold.held_until > now)
        .group_by(Member.id)
        .having(held > Member.balance),
    )


def _entry_checks() -> Iterator[_Check]:
    # One sort key, because PostgreSQL would otherwise walk the index, and so jump about the table.
    previous = func.lag(Entry.balance_after).over(order_by=Entry.member_id * 2**32 + Entry.sequence)
    before = case((Entry.sequence == 1, 0), else_=func.coalesce(previous, 0))
    chain = select(Entry.id, (Entry.balance_after - Entry.points - before).label("gap")).subquery()
    original = aliased(Entry)
    wrong_voids = (
        select(Entry.id)
        .join(original, original.id == Entry.voids_id)
        .where(Entry.voids_id.is_not(None), Entry.points != -original.points)
    )
    wrong = select(chain.c.id).where(chain.c.gap != 0).union(wrong_voids).subquery()
    entry = select(Entry).where(Entry.id == wrong.c.id)
    yield (
        "Transaction {1} of member {0} does not follow from the entries before it.",
        select(
            entry.join(Member).with_only_columns(Member.loyalty_id).scalar_subquery(),
            entry.with_only_columns(Entry.transaction_id).scalar_subquery(),
        ).select_from(wrong),
    )


def _reservation_checks() -> Iterator[_Check]:
    holds = select(total(Hold.points)).where(Hold.reservation_id == Reservation.id)
    should_hold_until = case((Reservation.state == ReservationState.OPEN, Reservation.expires_at))
    in_step = holds.where(Hold.held_until.is_not_distinct_from(should_hold_until)).scalar_subquery()
    yield (
        "Reservation {0} is {1} for {2} points, but holds that agree with it come to {3}.",
        select(Reservation.token, Reservation.state, Reservation.points, in_step).where(
            in_step != Reservation.points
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
            taken != owed
        ),
    )
