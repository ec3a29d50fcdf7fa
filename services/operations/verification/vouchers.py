"""Vouchers must agree with the exchanges that bought them, with their voids and with their uses."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import case, func, or_, select
from sqlalchemy.orm import aliased

from models.ledger import Entry, Transaction, TransactionType
from models.vouchers import Voucher, VoucherStatus, VoucherUse
from services.base.database.statements import constant, total
from services.ledger import merged
from services.operations.verification.checks import Check, card_of

_ALIKE = (
    (Voucher.issued_at, Transaction.recorded_at),
    (Voucher.definition_id, Transaction.redemption_id),
    (Voucher.redeemer_id, Transaction.redeemer_id),
    (Voucher.business_unit, Transaction.business_unit),
    (Voucher.currency, Transaction.currency),
)


def checks() -> Iterator[Check]:
    """A voucher is named by its exchange, as its code must not be printed."""

    def paid(column: Any) -> Any:
        theirs = Entry.transaction_id == Voucher.transaction_id
        return select(total(column)).where(theirs).scalar_subquery()

    is_exchange = (Transaction.type == constant(TransactionType.REDEEM)) & (
        Transaction.reservation_id.is_(None)
    )
    void = aliased(Transaction)
    voids_it = select(void.id).where(
        void.original_transaction_id == Voucher.transaction_id,
        void.type == constant(TransactionType.VOID),
    )
    uses = select(func.count()).where(VoucherUse.voucher_id == Voucher.id)
    standing = uses.where(VoucherUse.restored_at.is_(None)).scalar_subquery()
    is_used = Voucher.state == VoucherStatus.REDEEMED
    is_cancelled = Voucher.state == VoucherStatus.CANCELLED
    fault = case(
        (Transaction.id.is_(None) | ~is_exchange, "was not bought by an exchange"),
        (merged.differ(Voucher.member_id, Transaction.member_id), "belongs to another member"),
        (or_(*(a.is_distinct_from(b) for a, b in _ALIKE)), "does not match its exchange"),
        (paid(Entry.points) != -Voucher.points, "cost other points than its exchange took"),
        (paid(Entry.value_minor) != Voucher.value_minor, "has another value than its exchange"),
        (~(is_used | is_cancelled) & (Voucher.state != VoucherStatus.AVAILABLE), "has no status"),
        (voids_it.exists() != is_cancelled, "and the ledger disagree on whether it was cancelled"),
        (standing != case((is_used, 1), else_=0), "and its uses disagree on whether it is used"),
        (
            uses.where(VoucherUse.used_at >= Voucher.expires_at).scalar_subquery() > 0,
            "was used after it expired",
        ),
    )
    yield (
        "The voucher of member {0}, from transaction {1}, {2}.",
        select(card_of(Voucher.member_id), Voucher.transaction_id, fault)
        .outerjoin_from(Voucher, Transaction)
        .where(fault.is_not(None)),
    )
    yield (
        "Redemption {1} of member {0} has no reservation, and bought no voucher.",
        select(card_of(Transaction.member_id), Transaction.transaction_id)
        .outerjoin_from(Transaction, Voucher)
        .where(is_exchange, Voucher.id.is_(None)),
    )
