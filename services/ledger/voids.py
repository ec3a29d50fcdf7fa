"""Reversing a whole transaction, by its recorded points."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from sqlalchemy import select, update

from models.base import db
from models.ledger import Reservation, Transaction, TransactionType
from models.purchases import Purchase
from models.vouchers import Voucher, VoucherStatus
from services.base import clock
from services.base.actors import Actor, Permission
from services.base.database.statements import constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts, history, lots, merged, vouchers, write_offs
from services.ledger.accounts import Account
from services.ledger.journal import Journal, Receipt
from services.ledger.postings import Part
from services.program.current import Program
from services.program.settings import milliseconds

_BY_ANYONE = (TransactionType.REWARD, TransactionType.REDEEM)
_BY_A_MANAGER = (TransactionType.OPENING_BALANCE, TransactionType.WRITE_OFF)
_COPIED = (
    *("business_unit", "issuer_id", "reward_id", "rep"),
    *("reservation_id", "redeemer_id", "redemption_id", "currency"),
)


def may_void(original: Transaction, actor: Actor) -> bool:
    """As far as its type goes."""
    is_manager = actor.can(Permission.MANAGE)
    return original.type in _BY_ANYONE or (is_manager and original.type in _BY_A_MANAGER)


def void_of(original: Transaction) -> Transaction | None:
    query = select(Transaction).filter_by(original_transaction_id=original.transaction_id)
    return db.session.scalar(query.where(Transaction.type == constant(TransactionType.VOID)))


def purchase_paid_by(redemption: Transaction) -> str | None:
    paid = select(Purchase.transaction_id).where(Purchase.paid_by == redemption.transaction_id)
    return db.session.scalar(paid)


def members_of(original: Transaction) -> set[int]:
    """Those whom its void needs locked."""
    return {original.member_id, *(entry.member_id for entry in original.entries)}


def check(program: Program, original: Transaction, actor: Actor) -> list[Part]:
    """What a void would move now."""
    journal, touched = Journal(program, actor), accounts.read_all(members_of(original))
    _require_voidable(journal, original, touched[original.member_id], vouchers.bought_by(original))
    return add(journal, original, touched)


@transactional
def void(
    program: Program,
    member_id: int,
    transaction_id: str,
    actor: Actor,
    *,
    reference: str | None = None,
    channel: str | None = None,
) -> Receipt:
    original = history.find(transaction_id, actor)
    if not merged.are_one(original.member_id, member_id):
        why = "The transaction belongs to another member."
        raise Refusal(Reason.ANOTHER_MEMBERS_TRANSACTION, why)
    locked = accounts.lock_all(members_of(original))
    voucher = vouchers.bought_by(original, locked=True)
    journal = Journal(program, actor)
    _require_voidable(journal, original, locked[original.member_id], voucher)
    [part, *_] = add(journal, original, locked, reference=reference, channel=channel)
    if voucher:
        voucher.state = VoucherStatus.CANCELLED
        if voucher.is_automatic:  # else its points would buy it again, and it could never go
            journal.vouchers.buy_none()
    journal.write()
    if original.reservation_id:
        db.session.execute(
            update(Reservation).filter_by(id=original.reservation_id).values(voided_at=journal.now)
        )
    return Receipt(part.posting.id, "Transaction voided.")


def add(
    journal: Journal,
    original: Transaction,
    touched: Mapping[int, Account],
    *,
    spent_too: bool = True,
    **columns: Any,
) -> list[Part]:
    """Without `spent_too`, a credit's points that are spent or held stay where they are."""
    owner = touched[original.member_id]
    posting = journal.begin(
        TransactionType.VOID,
        owner,
        original_transaction_id=original.transaction_id,
        **{name: getattr(original, name) for name in _COPIED},
        **columns,
    )
    parts: dict[int, Part] = {}
    for entry in original.entries:
        account = touched[entry.member_id]
        if entry.lot_id:
            part = posting.undo_credit(account, entry.lot_id, spent_too=spent_too)
        else:
            taken = lots.allocated(original.transaction_id, entry.member_id)
            value = None if entry.value_minor is None else -entry.value_minor
            part = posting.give_back(account, taken, value, owner if account.is_closed else account)
        parts[part.account.id] = part
    posting.repay_debts()
    write_offs.add_if_closed(journal, owner, posting)
    return list(parts.values())


def _require_voidable(
    journal: Journal, original: Transaction, owner: Account, voucher: Voucher | None
) -> None:
    if void_of(original):
        raise Refusal(Reason.ALREADY_VOIDED, "The transaction has already been voided.")
    if not may_void(original, journal.actor):
        why = "Only a reward or a redemption can be voided."
        if original.type == TransactionType.PURCHASE:
            why = "A purchase is not voided. Return it instead."
        elif original.type in _BY_A_MANAGER:
            why = "Only a manager can void an opening balance or a write-off."
        raise Refusal(Reason.NOT_VOIDABLE, why)
    if original.reservation_id and purchase_paid_by(original):
        why = "It paid for a purchase. Return the purchase, and the points come back."
        raise Refusal(Reason.NOT_VOIDABLE, why)
    if original.type == TransactionType.WRITE_OFF and owner.is_closed:
        raise Refusal(Reason.NOT_VOIDABLE, "Reopen the account before voiding its write-off.")
    if voucher:
        vouchers.require_cancellable(voucher, journal.now)
        if journal.actor.partner_id is None:  # staff can stop a lost voucher as long as it is good
            return
    window = milliseconds(journal.program.settings.limits.void_within)
    if journal.now - original.recorded_at > window:
        days = f"{round(Decimal(window) / clock.DAY, 6).normalize():f}"
        why = f"A transaction can be voided for {journal.program.formats.duration(window)}."
        raise Refusal(Reason.TOO_OLD_TO_VOID, why, subject=days)
