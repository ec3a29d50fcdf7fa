"""Reading entries."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import select, tuple_

from models.base import db
from models.ledger import Entry, Reservation
from services.base.refusals import invalid


def entries_of(
    member_id: int,
    *,
    partner_id: int | None,
    limit: int,
    after_transaction: str | None,
    newest: int | None,
    oldest: int | None,
) -> Sequence[Entry]:
    """Newest first. Given a `partner_id`, only that partner's."""
    query = select(Entry).where(Entry.member_id == member_id)
    if partner_id is not None:
        query = query.where(Entry.partner_id == partner_id)
    if after_transaction:
        last = db.session.scalar(query.where(Entry.transaction_id == after_transaction))
        if last is None:
            raise invalid("transactionId", "transactionId is not in this member's history.")
        query = query.where(tuple_(Entry.occurred_at, Entry.id) < (last.occurred_at, last.id))
    if newest is not None:
        query = query.where(Entry.occurred_at <= newest)
    if oldest is not None:
        query = query.where(Entry.occurred_at >= oldest)
    query = query.order_by(Entry.occurred_at.desc(), Entry.id.desc())
    return db.session.scalars(query.limit(limit)).all()


@dataclass(frozen=True)
class Related:
    void: Entry | None  # the entry that reversed this one
    original: Entry | None  # the entry that this one reverses
    reservation: Reservation | None


def related_to(entry: Entry) -> Related:
    return Related(
        db.session.scalar(select(Entry).filter_by(voids_id=entry.id)),
        db.session.get(Entry, entry.voids_id) if entry.voids_id else None,
        db.session.get(Reservation, entry.reservation_id) if entry.reservation_id else None,
    )
