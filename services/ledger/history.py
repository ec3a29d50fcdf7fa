"""Reading transactions and entries."""

from collections.abc import Collection, Sequence

from sqlalchemy import ColumnElement, Select, SQLColumnExpression, and_, exists, or_, select, tuple_
from sqlalchemy.orm import aliased, contains_eager, joinedload

from models.base import db
from models.ledger import Allocation, Entry, Reservation, Transaction, TransactionType
from services.base.actors import Actor
from services.base.database.statements import total
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import accounts, merged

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


def of_accounts(member_ids: Sequence[int]) -> Select[Entry]:
    """The entries of accounts that are one member. Those of their merges cancel out."""
    query = ENTRIES.where(Entry.member_id.in_(member_ids))
    return query.where(Transaction.type != TransactionType.MERGE) if len(member_ids) > 1 else query


def of_member(
    member_id: int,
    *,
    partner_id: int | None,
    limit: int,
    after_transaction: str | None,
    newest: int | None,
    oldest: int | None,
) -> list[tuple[Transaction, int]]:
    """With the member's points, newest first. Given a `partner_id`, only those that concern it."""
    ids = merged.ids_of(accounts.read_all([member_id])[member_id])
    query = of_accounts(ids)
    points: SQLColumnExpression[int] = Entry.points
    if len(ids) > 1:  # two that are one now may both have had a part in a transaction
        twin = aliased(Entry)
        twins = and_(twin.transaction_id == Entry.transaction_id, twin.member_id.in_(ids))
        query = query.where(~exists().where(twins, twin.id < Entry.id))
        points = select(total(twin.points)).where(twins).scalar_subquery()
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
    rows = db.session.execute(query.add_columns(points).limit(limit))
    return [(entry.transaction, points) for entry, points in rows]


def reservation_of(transaction: Transaction) -> Reservation | None:
    if transaction.reservation_id is None:
        return None
    return db.session.get(Reservation, transaction.reservation_id)


def points_moved(transaction: Transaction, limit: int) -> Sequence[Allocation]:
    """The lots that it took from or gave back to, in that order."""
    query = select(Allocation).filter_by(transaction_id=transaction.transaction_id)
    query = query.where(Allocation.points != 0).options(joinedload(Allocation.lot))
    return db.session.scalars(query.order_by(Allocation.id).limit(limit)).all()
