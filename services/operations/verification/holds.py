"""Reservations must agree with their holds, their redemptions and the lots that they cover."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from sqlalchemy import and_, case, func, or_, select
from sqlalchemy.orm import aliased

from models.base import db
from models.ledger import Entry, Hold, Lot, Reservation, Transaction, TransactionType
from models.ledger import ReservationState as State
from models.members import Member
from services.base.database.paging import in_batches
from services.base.database.statements import constant, total
from services.ledger import merged
from services.operations.verification.checks import Check, card_of


def checks(now: int) -> Iterator[Check]:
    held = total(Hold.points)
    yield (
        "Member {0} has {2} points on hold, but a balance of only {1}.",
        select(Member.loyalty_id, Member.balance, held)
        .join(Hold, Hold.member_id == Member.id)
        .where(Hold.held_until > now)
        .group_by(Member.id)
        .having(held > Member.balance),
    )

    should_hold_until = case((Reservation.state == State.OPEN, Reservation.expires_at))
    in_step = and_(
        Hold.reservation_id == Reservation.id,
        Hold.held_until.is_not_distinct_from(should_hold_until),
    )
    points, value = (
        select(total(column)).where(in_step).scalar_subquery()
        for column in (Hold.points, Hold.value_minor)
    )
    stated = (Reservation.token, Reservation.state, Reservation.points, Reservation.value_minor)
    yield (
        "Reservation {0} is {1} for {2} points worth {3}, but holds that agree with it come to "
        "{4}, worth {5}. Values are in minor units.",
        select(*stated, points, value).where(
            or_(points != Reservation.points, value != Reservation.value_minor)
        ),
    )

    is_redemption = Transaction.type == constant(TransactionType.REDEEM)
    taken = select(total(-Entry.points)).where(Entry.transaction_id == Reservation.transaction_id)
    owed = case((Reservation.state == State.REDEEMED, Reservation.points), else_=0)
    yield (
        "Reservation {0} is {1} for {2} points, but its entries took {3}.",
        select(*stated[:3], taken.scalar_subquery()).where(taken.scalar_subquery() != owed),
    )

    void = aliased(Transaction)
    voids_it = select(void.id).where(
        void.original_transaction_id == Reservation.transaction_id,
        void.type == constant(TransactionType.VOID),
    )
    yield (
        "Reservation {0} and the ledger disagree on whether its redemption was voided.",
        select(Reservation.token).where(voids_it.exists() != Reservation.voided_at.is_not(None)),
    )

    alike = (
        "transaction_id",
        "business_unit",
        "redeemer_id",
        "redemption_id",
        "currency",
    )
    differs = (getattr(Reservation, n).is_distinct_from(getattr(Transaction, n)) for n in alike)
    is_anothers = merged.differ(Reservation.member_id, Transaction.member_id)
    its_hold = and_(Hold.reservation_id == Reservation.id, Hold.member_id == Entry.member_id)
    fault = case(
        (Reservation.id.is_(None), "has no reservation"),
        (or_(is_anothers, *differs), "does not match its reservation"),
        (func.coalesce(Hold.points, 0) != -Entry.points, "took other points than the hold's"),
        (Hold.value_minor.is_distinct_from(Entry.value_minor), "has another value than the hold's"),
    )
    yield (
        "Redemption {1} of member {0} {2}.",
        select(card_of(Entry.member_id), Transaction.transaction_id, fault)
        .join_from(Transaction, Entry)
        .outerjoin(Reservation, Reservation.id == Transaction.reservation_id)
        .outerjoin(Hold, its_hold)
        .where(is_redemption, Transaction.reservation_id.is_not(None), fault.is_not(None)),
    )


def miscovered(now: int) -> Iterator[str]:
    """Open holds must cover, between them, only points that their member still has."""
    is_open = Hold.held_until > now
    for members in in_batches(
        select(Hold.member_id).where(is_open).distinct(), Hold.member_id, 200
    ):
        holds = db.session.execute(
            select(
                Hold.member_id, card_of(Hold.member_id), Reservation.token, Hold.points, Hold.lots
            )
            .join_from(Hold, Reservation)
            .where(is_open, Hold.member_id.in_([row.member_id for row in members]))
            .order_by(Hold.member_id)
        ).all()
        for member_id, theirs in groupby(holds, lambda hold: hold.member_id):
            unspent = select(Lot.id, Lot.remaining).where(
                Lot.id.between(member_id * 2**32, (member_id + 1) * 2**32), Lot.remaining > 0
            )
            free = Counter({lot.id: lot.remaining for lot in db.session.execute(unspent)})
            for _, card, token, points, lots in theirs:
                free.subtract(covered := Counter({each[0]: each[1] for each in lots or []}))
                if covered.total() != points or any(free[lot_id] < 0 for lot_id in covered):
                    yield f"The hold of reservation {token} covers points that member {card} lacks."
