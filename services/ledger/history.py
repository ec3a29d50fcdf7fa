"""Reading transactions and entries."""

from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, and_, exists, or_, select, tuple_
from sqlalchemy.orm import aliased, contains_eager, joinedload

from models.base import db
from models.ledger import Allocation, Entry, Reservation, Transaction, TransactionType
from services.base.actors import Actor
from services.base.refusals import Reason, Refusal, invalid

ENTRIES = select(Entry).join(Entry.transaction).options(contains_eager(Entry.transaction))


def by_id(transaction_id: str) -> Transaction | None:
    return db.session.scalar(select(Transaction).filter_by(transaction_id=transaction_id))


def find(transaction_id: str, actor: Actor) -> Transaction:
    found = by_id(transaction_id)
    if found is None or not actor.owns(found.partner_id):
        raise Refusal(Reason.TRANSACTION_NOT_FOUND, "There is no such transaction.")
    return found


def with_reference(spellings: Collection[str], limit: int) -> Sequence[Transaction]:
    query = select(Transaction).where(Transaction.reference_key.in_(spellings))
    return db.session.scalars(query.options(joinedload(Transaction.member)).limit(limit)).all()


def concerns(partner_id: int) -> ColumnElement[bool]:
    """The partner's own transactions, and whatever undid them or was the void of such a refund.

    A write-off is the program's doing, even when a partner's void set it off.
    """
    undone, first = aliased(Transaction), aliased(Transaction)
    undid_theirs = exists().where(
        first.transaction_id == undone.original_transaction_id, first.partner_id == partner_id
    )
    undoes_theirs = exists().where(
        undone.transaction_id == Transaction.original_transaction_id,
        or_(undone.partner_id == partner_id, undid_theirs.correlate(undone)),
    )
    return or_(
        and_(Transaction.partner_id == partner_id, Transaction.type != TransactionType.WRITE_OFF),
        and_(
            Transaction.original_transaction_id.is_not(None), undoes_theirs.correlate(Transaction)
        ),
    )


def entries_of(
    member_id: int,
    *,
    partner_id: int | None,
    limit: int,
    after_transaction: str | None,
    newest: int | None,
    oldest: int | None,
) -> Sequence[Entry]:
    """Newest first. Given a `partner_id`, only those that concern that partner."""
    query = ENTRIES.where(Entry.member_id == member_id)
    if partner_id is not None:
        query = query.where(concerns(partner_id))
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


def reservation_of(transaction: Transaction) -> Reservation | None:
    if transaction.reservation_id is None:
        return None
    return db.session.get(Reservation, transaction.reservation_id)


def points_moved(transaction: Transaction, limit: int) -> Sequence[Allocation]:
    """The lots that it took from or gave back to, in that order."""
    query = select(Allocation).filter_by(transaction_id=transaction.transaction_id)
    query = query.where(Allocation.points != 0).options(joinedload(Allocation.lot))
    return db.session.scalars(query.order_by(Allocation.id).limit(limit)).all()
