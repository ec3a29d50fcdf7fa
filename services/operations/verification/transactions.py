"""Each transaction must have the shape of its type, and each void must match its original."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import and_, case, func, or_, select
from sqlalchemy.orm import aliased

from models.ledger import Allocation, Entry, Lot, Transaction
from models.ledger import TransactionType as Type
from services.base import clock
from services.base.database.statements import total
from services.ledger import merged
from services.operations.verification.checks import Check, card_of, utc_day

_FINAL = (
    *(Type.VOID, Type.EXPIRY, Type.RETURN, Type.REPAYMENT),
    *(Type.TRANSFER, Type.EXTENSION, Type.MERGE),
)
_ALIKE_IN_A_VOID = (
    *("business_unit", "issuer_id", "reward_id", "rep"),
    *("reservation_id", "redeemer_id", "redemption_id", "currency"),
)


def checks() -> Iterator[Check]:
    yield from _shapes()
    yield from _undoing()


def _shapes() -> Iterator[Check]:
    kind, redeems = Transaction.type, Transaction.redeemer_id.is_not(None)
    has_issuer, is_credit = Transaction.issuer_id.is_not(None), Entry.lot_id.is_not(None)
    is_transfer = kind.in_([Type.TRANSFER, Type.MERGE])
    is_owners = Entry.member_id == Transaction.member_id
    gives = case((is_owners, -Entry.points), else_=Entry.points)
    fits_its_type = or_(
        and_(kind == Type.REWARD, has_issuer, ~redeems, is_credit == (Entry.points > 0)),
        and_(kind == Type.REDEEM, ~has_issuer, redeems, Entry.points < 0),
        and_(kind == Type.OPENING_BALANCE, ~has_issuer, ~redeems, is_credit),
        and_(kind.in_([Type.EXPIRY, Type.WRITE_OFF]), ~has_issuer, ~redeems, Entry.points < 0),
        and_(kind == Type.VOID, ~is_credit),
        and_(kind == Type.TRANSFER, ~has_issuer, ~is_credit, is_owners == (Entry.points < 0)),
        and_(kind == Type.MERGE, ~has_issuer, ~is_credit, gives >= 0),
        and_(kind == Type.EXTENSION, ~has_issuer, ~redeems, ~is_credit, Entry.points == 0),
        and_(kind == Type.PURCHASE, has_issuer, ~redeems, is_credit == (Entry.points != 0)),
        and_(kind == Type.RETURN, has_issuer, ~is_credit, Entry.points <= Entry.restored),
        and_(kind == Type.REPAYMENT, ~has_issuer, Entry.points < 0, Entry.owed == Entry.points),
    )
    earliest, latest = utc_day(Transaction.occurred_at, -1), utc_day(Transaction.recorded_at, 2)
    fault = case(
        (Entry.id.is_(None), "has no entries"),
        (
            ~fits_its_type | ((kind != Type.RETURN) & (Entry.restored + Entry.forgiven != 0)),
            "does not fit its type",
        ),
        (Entry.value_minor.is_not(None) != redeems, "has a value that does not fit its type"),
        (~(redeems | is_transfer | is_owners), "has another member's entry"),
        (
            Entry.occurred_at != Transaction.occurred_at,
            "has an entry that occurred at another time",
        ),
        (
            Transaction.occurred_at > Transaction.recorded_at + clock.HOUR,
            "occurs after it was recorded",
        ),
        (~Transaction.booked_on.between(earliest, latest), "is booked on an impossible day"),
        (
            Transaction.reference.is_(None) & Transaction.reference_key.is_not(None),
            "lost its reference",
        ),
    )
    yield (
        "Transaction {1} of member {0}, of type {2}, {3}.",
        select(card_of(Transaction.member_id), Transaction.transaction_id, kind, fault)
        .outerjoin_from(Transaction, Entry)
        .where(fault.is_not(None)),
    )
    yield (
        "Transfer {1} of member {0} gave {2} points more than it took.",
        select(card_of(Transaction.member_id), Transaction.transaction_id, total(Entry.points))
        .join_from(Transaction, Entry)
        .where(is_transfer)
        .group_by(Transaction.member_id, Transaction.transaction_id)
        .having(total(Entry.points) != 0),
    )
    yield (
        "Member {0} has an entry for transaction {1}, which is missing.",
        select(card_of(Entry.member_id), Entry.transaction_id)
        .outerjoin_from(Entry, Transaction)
        .where(Transaction.id.is_(None)),
    )


def _undoing() -> Iterator[Check]:
    original = aliased(Transaction)

    def sum_of(transaction: Any, column: Any) -> Any:
        theirs = Entry.transaction_id == transaction.transaction_id
        return select(total(column)).where(theirs).correlate(transaction).scalar_subquery()

    counted = Entry.points + Entry.waived
    undone, done = -sum_of(Transaction, counted), sum_of(original, counted)
    from_its_lot = (
        select(total(Allocation.undone))
        .join(Entry, merged.present_lot(Entry) == merged.present_lot(Allocation))
        .where(Allocation.transaction_id == Transaction.transaction_id)
        .where(Entry.transaction_id == original.transaction_id)
        .correlate(Transaction, original)
        .scalar_subquery()
    )
    # Release 0.1.0 took the whole reward even after a refund had undone all of it.
    lot_left = select(Lot.points - Lot.undone).join(Entry, merged.present_lot(Entry) == Lot.id)
    lot_left = lot_left.where(Entry.transaction_id == original.transaction_id).correlate(original)
    is_converted = (undone == done) & (lot_left.scalar_subquery() == 0)
    # A void takes only what refunds left of a credit, and gives back only what stays written off.
    is_in_proportion = case(
        (done > 0, undone.between(0, done) & ((from_its_lot > 0) | (undone == 0) | is_converted)),
        (original.type == Type.WRITE_OFF, undone.between(done, 0)),
        else_=undone == done,
    )
    value, original_value = (sum_of(each, Entry.value_minor) for each in (Transaction, original))
    differs = (
        getattr(Transaction, name).is_distinct_from(getattr(original, name))
        for name in _ALIKE_IN_A_VOID
    )
    is_void, is_return = Transaction.type == Type.VOID, Transaction.type == Type.RETURN
    fault = case(
        (original.id.is_(None), "undoes nothing"),
        (
            merged.differ(Transaction.member_id, original.member_id),
            "undoes another member's transaction",
        ),
        (
            original.type.in_(_FINAL) | (is_return != (original.type == Type.PURCHASE)),
            "undoes what it cannot undo",
        ),
        (
            ~is_void
            & ~is_return
            & (func.coalesce(Transaction.reference_key, "") != original.reference_key),
            "refunds another receipt",
        ),
        (is_void & or_(*differs), "does not match what it voids"),
        (is_void & or_(~is_in_proportion, value != -original_value), "voids another amount"),
    )
    yield (
        "Transaction {1} of member {0}, of type {2}, {3}.",
        select(card_of(Transaction.member_id), Transaction.transaction_id, Transaction.type, fault)
        .outerjoin(original, original.transaction_id == Transaction.original_transaction_id)
        .where(
            or_(is_void, is_return, Transaction.original_transaction_id.is_not(None)),
            fault.is_not(None),
        ),
    )
