"""Balances, entries, lots and allocations must all tell the same story."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import and_, case, func, literal_column, or_, select, union_all
from sqlalchemy.orm import aliased

from models.base import WHOLE
from models.ledger import Allocation, Entry, Lot, Transaction, TransactionType
from models.members import Member
from services.base.database.statements import total
from services.operations.verification.checks import Check, card_of, is_not_day_of, utc_day

_ZERO = literal_column("0", WHOLE)


def checks() -> Iterator[Check]:
    yield from _members()
    yield from _entries()
    yield from _lots()


def _members() -> Iterator[Check]:
    moved = Entry.points != 0
    is_activity = moved & Transaction.type.in_([TransactionType.REWARD, TransactionType.REDEEM])
    is_activity |= Transaction.type == TransactionType.PURCHASE
    keeps_alive = or_(is_activity, Transaction.type == TransactionType.OPENING_BALANCE)
    times = (
        func.max(case((is_activity, Entry.occurred_at))).label("active_at"),
        func.max(case((keeps_alive, Entry.occurred_at))).label("alive_at"),
        func.max(Entry.occurred_at).label("last_at"),
    )
    inherited = (
        select(Member.merged_into_id, *times)
        .join_from(Member, Entry)
        .join(Transaction, Transaction.transaction_id == Entry.transaction_id)
        .where(Member.merged_into_id.is_not(None))
        .group_by(Member.merged_into_id)
        .subquery()
    )
    sums = (
        select(
            Entry.member_id,
            total(Entry.points).label("points"),
            func.count().label("entries"),
            total(Entry.owed).label("owed"),
            *times,
        )
        .outerjoin_from(Entry, Transaction)
        .group_by(Entry.member_id)
        .subquery()
    )
    points, entries = func.coalesce(sums.c.points, 0), func.coalesce(sums.c.entries, 0)
    active_at, alive_at, last_at = (_later(sums.c[e.name], inherited.c[e.name]) for e in times)
    # Points from another member start the inactivity clock of an account that had none.
    earliest = func.coalesce(utc_day(alive_at, -1), "")
    latest = func.coalesce(utc_day(last_at, 1), "")
    fault = case(
        (or_(Member.balance != points, Member.entry_count != entries), "the ledger's entries"),
        (Member.owed != func.coalesce(sums.c.owed, 0), "what they owe"),
        (Member.merged_into_id.is_not(None), None),  # its dates count as its survivor's
        (Member.last_activity_at.is_distinct_from(active_at), "their Last Activity Date"),
        (~func.coalesce(Member.active_on, "").between(earliest, latest), "their last active day"),
        (Member.lapsed_on >= Member.active_noted_on, "the day that their points lapsed"),
    )
    yield (
        "Member {0} has a balance of {1} from {2} entries, and the ledger has {3} from {4}. "
        "The account disagrees with the ledger about {5}.",
        select(Member.loyalty_id, Member.balance, Member.entry_count, points, entries, fault)
        .outerjoin(sums, sums.c.member_id == Member.id)
        .outerjoin(inherited, inherited.c.merged_into_id == Member.id)
        .where(fault.is_not(None)),
    )

    lots = (
        select(Lot.member_id, total(Lot.remaining).label("left"), func.count().label("made"))
        .group_by(Lot.member_id)
        .subquery()
    )
    left, made = func.coalesce(lots.c.left, 0), func.coalesce(lots.c.made, 0)
    yield (
        "Member {0} has a balance of {1} in {2} lots, but the lots come to {3} in {4}.",
        select(Member.loyalty_id, Member.balance, Member.lot_count, left, made)
        .outerjoin(lots, lots.c.member_id == Member.id)
        .where(or_(Member.balance != left, Member.lot_count != made)),
    )


def _later(time: Any, other: Any) -> Any:
    return case((other > time, other), else_=func.coalesce(time, other))


def _entries() -> Iterator[Check]:
    # One sort key, because PostgreSQL would otherwise walk the index, and so jump about the table.
    place = Entry.member_id * 2**32 + Entry.sequence
    previous = func.lag(Entry.balance_after).over(order_by=place)
    before = case((Entry.sequence == 1, 0), else_=func.coalesce(previous, 0))
    step = place - func.coalesce(func.lag(place).over(order_by=place), 0)
    fault = case(
        (and_(step != 1, or_(Entry.sequence != 1, step == 0)), "is out of sequence"),
        (
            Entry.balance_after != before + Entry.points,
            "does not follow from the entries before it",
        ),
    )
    chain = select(Entry.member_id, Entry.transaction_id, fault.label("fault")).subquery()
    yield (
        "Transaction {1} of member {0} {2}.",
        select(card_of(chain.c.member_id), chain.c.transaction_id, chain.c.fault).where(
            chain.c.fault.is_not(None)
        ),
    )

    other = aliased(Allocation)
    undoes_its_credit = select(other.id).where(
        other.transaction_id == Allocation.transaction_id,
        other.lot_id == Lot.origin_id,
        Lot.id == Allocation.lot_id,
        other.undone != 0,
    )
    is_a_merges = select(Transaction.id).where(
        Transaction.transaction_id == Allocation.transaction_id,
        Transaction.type == TransactionType.MERGE,
    )
    waived = case(
        (or_(Allocation.expired == 0, is_a_merges.exists()), 0),
        (or_(Allocation.undone != 0, undoes_its_credit.exists()), Allocation.expired),
        else_=0,
    )
    moves = union_all(
        select(Entry.transaction_id, Entry.member_id, Entry.points, Entry.waived, Entry.owed).where(
            Entry.lot_id.is_(None)
        ),
        select(
            Allocation.transaction_id,
            Allocation.member_id,
            -Allocation.points,
            -waived,
            -Allocation.owed,
        ),
    ).subquery()
    yield (
        "Transaction {1} of member {0} differs from its allocations, by {2} points.",
        select(card_of(moves.c.member_id), moves.c.transaction_id, total(moves.c.points))
        .group_by(moves.c.transaction_id, moves.c.member_id)
        .having(or_(*(total(moves.c[name]) != 0 for name in ("points", "waived", "owed")))),
    )


def _lots() -> Iterator[Check]:
    yield (
        "Transaction {1} of member {0} differs from the lot that it made.",
        select(card_of(Entry.member_id), Entry.transaction_id)
        .join_from(Entry, Transaction)
        .outerjoin(Lot, Lot.id == Entry.lot_id)
        .where(Entry.lot_id.is_not(None))
        .where(
            or_(
                Lot.id.is_(None),
                Lot.member_id != Entry.member_id,
                Lot.points != Entry.points,
                Lot.earned_at != Entry.occurred_at,
                Lot.booked_on < Transaction.booked_on,
                Entry.waived != 0,
            )
        ),
    )

    counts = ("points", "expired", "undone", "owed")
    moves = union_all(
        select(Allocation.lot_id, *(getattr(Allocation, name) for name in counts)),
        select(Entry.lot_id, Entry.points, _ZERO, _ZERO, _ZERO).where(Entry.lot_id.is_not(None)),
    ).subquery()
    sums = (
        select(moves.c.lot_id, *(total(moves.c[name]).label(name) for name in counts))
        .group_by(moves.c.lot_id)
        .subquery()
    )
    yield (
        "Lot {1} of member {0}, earned on {2}, has {3} points left, {4} expired and {5} undone. "
        "Its entry and allocations do not agree.",
        select(
            card_of(Lot.member_id), Lot.id, Lot.earned_on, Lot.remaining, Lot.expired, Lot.undone
        )
        .outerjoin(sums, sums.c.lot_id == Lot.id)
        .where(
            or_(
                # One that a merge handed on when it was spent has neither.
                func.coalesce(sums.c.points, 0) != Lot.remaining,
                *(func.coalesce(sums.c[name], 0) != getattr(Lot, name) for name in counts[1:]),
                ~Lot.owed.between(0, Lot.undone),
                Lot.undone > Lot.points,
                is_not_day_of(Lot.earned_on, Lot.earned_at),
            )
        ),
    )

    origin = aliased(Lot)
    kept = ("member_id", "earned_at", "available_at")
    yield (
        "Lot {1} of member {0} does not match the lot that it extends.",
        select(card_of(Lot.member_id), Lot.id)
        .outerjoin(origin, origin.id == Lot.origin_id)
        .where(Lot.origin_id.is_not(None))
        .where(
            or_(
                *(getattr(Lot, name).is_distinct_from(getattr(origin, name)) for name in kept),
                origin.origin_id.is_not(None),
                Lot.last_day.is_(None),
                Lot.points != 0,
            )
        ),
    )

    may_expire = Transaction.type.in_([TransactionType.EXPIRY, TransactionType.WRITE_OFF])
    may_restore = Transaction.type.in_([TransactionType.VOID, TransactionType.MERGE])
    yield (
        "Transaction {1} of member {0} has an allocation that it could not have made.",
        select(card_of(Allocation.member_id), Allocation.transaction_id)
        .outerjoin_from(Allocation, Transaction)
        .outerjoin(Lot, Lot.id == Allocation.lot_id)
        .where(
            or_(
                Transaction.id.is_(None),
                Lot.member_id.is_distinct_from(Allocation.member_id),
                may_expire & (Allocation.expired != -Allocation.points),
                ~may_expire & ~may_restore & (Allocation.expired > 0),
                Transaction.booked_on < Lot.earned_on,
            )
        ),
    )
