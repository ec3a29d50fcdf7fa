"""A merged account must have nothing left, and each of its lots must go on in its survivor."""

from collections.abc import Iterator

from sqlalchemy import case, exists, or_, select
from sqlalchemy.orm import aliased

from models.ledger import Lot
from models.members import AccountStatus, Card, Member
from services.ledger.merged import LOTS_EACH
from services.operations.verification.checks import Check


def checks() -> Iterator[Check]:
    survivor, old, new = aliased(Member), aliased(Lot), aliased(Lot)
    base = Member.id * LOTS_EACH
    goes_on = exists().where(
        new.id == survivor.id * LOTS_EACH + Member.merged_lots_after + old.id - base,
        new.points == old.points,
        new.earned_at == old.earned_at,
    )
    has_counts = or_(old.remaining != 0, old.expired != 0, old.undone != 0)
    lost_a_lot = exists().where(
        old.id.between(base, base + Member.lot_count),
        has_counts | ~goes_on.correlate_except(new),
    )
    has_more = or_(
        Member.status != AccountStatus.CLOSED,
        Member.household_id.is_not(None),
        exists().where(Card.member_id == Member.id),
    )
    fault = case(
        (survivor.has_merged.is_not(True), "has no survivor that knows of it"),
        (survivor.merged_into_id.is_not(None), "points at another merged account"),
        (has_more, "is still open, or has a card or a household"),
        (lost_a_lot, "has a lot that did not go on in its survivor"),
    )
    yield (
        "The merged account of card {0} {1}.",
        select(Member.loyalty_id, fault)
        .outerjoin(survivor, survivor.id == Member.merged_into_id)
        .where(Member.merged_into_id.is_not(None), fault.is_not(None)),
    )
