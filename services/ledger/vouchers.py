"""The ledger's side of vouchers: paying for one, and cancelling it when that is voided.

An exchange is a redemption with no reservation, so no rule's daily cap or allowance counts it.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, func, select

from models.base import db
from models.events import EventType
from models.ledger import Transaction, TransactionType
from models.members import PreferenceStatus
from models.vouchers import Voucher, VoucherStatus
from services.base import calendar, money, voucher_codes
from services.base.actors import SYSTEM
from services.base.database.statements import Statement, constant, insert_row
from services.base.refusals import Reason, Refusal
from services.events.outbox import Outbox
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.postings import Part, Unwritten
from services.program.settings import Voucher as Definition
from services.program.settings import milliseconds

FATES = {
    VoucherStatus.REDEEMED: "has been used",
    VoucherStatus.EXPIRED: "has expired",
    VoucherStatus.CANCELLED: "was cancelled",
}

_COLUMNS = [each.name for each in Voucher.__table__.columns if each.name != "id"]
_INSERT = Statement(insert_row(Voucher))
_BOUGHT_SINCE = Statement(
    select(func.count()).where(
        Voucher.member_id == bindparam("member"),
        Voucher.issued_at >= bindparam("since"),
        Voucher.definition_id == bindparam("definition"),
        Voucher.state != constant(VoucherStatus.CANCELLED),
    )
)


def is_for_tier(definition: Definition, tier: str) -> bool:
    return definition.tiers is None or tier in definition.tiers


def value_of(definition: Definition) -> int:
    """In minor units. The settings allow no fraction of one."""
    return money.to_minor(definition.amount, definition.currency) or 0


class Exchanges:
    """The vouchers that one journal buys."""

    def __init__(self, unwritten: Unwritten) -> None:
        self._unwritten, self._program = unwritten, unwritten.program
        self._bought: list[tuple[Account, Voucher]] = []
        self._today: Counter[tuple[int, str]] = Counter()  # by member and definition
        self._parts_seen = 0

    def __len__(self) -> int:
        return len(self._bought)

    def has_room(self, member: Account, definition: Definition) -> bool:
        """Under its `per_day`."""
        if definition.per_day is None:
            return True
        midnight = calendar.midnight_before(self._unwritten.now, self._program.zone)
        [stored] = _BOUGHT_SINCE.one(member=member.id, since=midnight, definition=definition.id)
        return int(stored) + self._today[member.id, definition.id] < definition.per_day

    def add(
        self,
        owner: Account,
        definition: Definition,
        shares: Sequence[tuple[Account, int, int]],
        **columns: Any,
    ) -> Voucher:
        """`shares` is each payer's points, which must be available, and part of the value."""
        unwritten = self._unwritten
        posting = unwritten.begin(
            TransactionType.REDEEM,
            owner,
            business_unit=definition.business_unit,
            redeemer_id=definition.redeemer_id,
            redemption_id=definition.id,
            currency=definition.currency,
            message=definition.name,
            **columns,
        )
        unwritten.purses.read_enough((payer, points) for payer, points, _ in shares)
        for payer, points, value_minor in shares:
            posting.spend(payer, unwritten.purses.of(payer).choose(points), value_minor)
        voucher = Voucher(
            code=voucher_codes.new(),
            member_id=owner.id,
            transaction_id=posting.id,
            issued_at=unwritten.now,
            expires_at=unwritten.now + milliseconds(definition.valid_for),
            is_automatic=False,
            definition_id=definition.id,
            name=definition.name,
            redeemer_id=definition.redeemer_id,
            business_unit=definition.business_unit,
            points=definition.points,
            value_minor=value_of(definition),
            currency=definition.currency,
            state=VoucherStatus.AVAILABLE.value,
        )
        self._bought.append((owner, voucher))
        self._today[owner.id, definition.id] += 1
        return voucher

    def buy_automatic(self, tier: str | None = None) -> None:
        """One for each credit so far that leaves its member with their threshold available.

        It does not wait for the preference to be armed: points that were pending when they crossed
        the threshold, or a balance of twice the threshold, would then never buy another.
        A caller that has just worked out its one member's tier passes it.
        """
        parts, features = self._unwritten.parts, self._program.settings.features
        if features.redemption_preference and features.adhoc_redemption:
            for part in parts[self._parts_seen :]:
                if _reaches_threshold(part):
                    self._buy_for(part.account, tier)
        self.buy_none()

    def buy_none(self) -> None:
        """For the credits so far."""
        self._parts_seen = len(self._unwritten.parts)

    def _buy_for(self, member: Account, tier: str | None) -> None:
        if tier is None and member.tier_has_run_out(self._unwritten.today):
            tier = ""  # not known yet, so only a voucher for every tier will do
        else:
            tier = self._program.rule_tier(tier or member.current_tier or member.tier)
        offered = (
            each
            for each in self._program.settings.vouchers
            if each.automatic and each.points == member.preference_threshold
        )
        if (definition := next((d for d in offered if is_for_tier(d, tier)), None)) is None:
            return
        accounts.ensure_standing(member, self._unwritten.now)
        can_pay = member.available >= definition.points and member.bar_to_redeeming() is None
        if can_pay and self.has_room(member, definition):
            share = (member, definition.points, value_of(definition))
            voucher = self.add(member, definition, [share], actor=SYSTEM.name, partner_id=None)
            voucher.is_automatic = True

    def write(self, outbox: Outbox) -> None:
        """After their transactions. An event has no code, as a code is as good as money."""
        _INSERT.run_each([{n: getattr(each, n) for n in _COLUMNS} for _, each in self._bought])
        for owner, voucher in self._bought:
            amount = money.to_decimal(voucher.value_minor, voucher.currency)
            outbox.add(
                EventType.VOUCHER_ISSUED,
                owner,
                transactionId=voucher.transaction_id,
                voucherDefinitionId=voucher.definition_id,
                definitionName=voucher.name,
                businessUnit=voucher.business_unit,
                pointsRedeemed=voucher.points,
                amount=f"{amount:f}",
                currency=voucher.currency,
                expiryDateEpoch=voucher.expires_at,
                automatic=voucher.is_automatic,
            )


def _reaches_threshold(part: Part) -> bool:
    account, row = part.account, part.posting.row
    return (
        account.preference_status == PreferenceStatus.ACTIVE
        and part.points > 0
        and min(part.balance_after, account.balance) >= (account.preference_threshold or 0)
        # An import's undo gives back its debits only so that it can take its credits.
        and not (row["type"] == TransactionType.VOID and row["import_id"])
    )


def is_exchange(transaction: Transaction) -> bool:
    return transaction.type == TransactionType.REDEEM and not transaction.reservation_id


def bought_by(transaction: Transaction, *, locked: bool = False) -> Voucher | None:
    """Lock its members first. The lock on the voucher then keeps any till from using it."""
    if not is_exchange(transaction):
        return None
    query = select(Voucher).filter_by(transaction_id=transaction.transaction_id)
    query = query.with_for_update(key_share=True) if locked else query
    return db.session.scalar(query.execution_options(populate_existing=True))


def require_cancellable(voucher: Voucher, now: int) -> None:
    if (status := voucher.status_at(now)) != VoucherStatus.AVAILABLE:
        raise Refusal(Reason.NOT_VOIDABLE, f"The voucher that it bought {FATES[status]}.")
