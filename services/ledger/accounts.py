"""A member's points as the ledger reads them, and the locks that make them safe to move.

The id of an account that was merged away gives its survivor's account, even if the merge was
committed while this waited for the lock.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from sqlalchemy import Select, Text, and_, bindparam, cast, or_, select
from sqlalchemy.orm import aliased

from models.ledger import Hold, Lot
from models.members import AccountStatus, Card, CardStatus, HouseholdRole, Member
from services.base.database.statements import Statement, among, total
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal


@dataclass(slots=True)
class Account:
    id: int
    account_id: str
    loyalty_id: str
    status: str
    tier: str  # granted
    tier_until: str | None
    current_tier: str | None
    tier_review_on: str | None
    fraud_block: bool
    household_id: int | None
    household_role: str | None
    can_redeem: bool
    balance: int
    owed: int
    entry_count: int
    last_activity_at: int | None
    lot_count: int
    active_on: str | None
    active_noted_on: str | None
    lapsed_on: str | None
    preference_threshold: int | None
    preference_label: str | None
    preference_status: str | None
    preference_armed: bool
    merged_into_id: int | None
    has_merged: bool

    locked: bool = field(default=False, kw_only=True)

    # Set by load_standing. Reading one before that is an AttributeError, never a wrong figure.
    held: int = field(init=False)
    held_lots: Counter[int] = field(init=False)
    pending: int = field(init=False)
    card_status: str = field(init=False)

    @property
    def available(self) -> int:
        return max(self.balance - self.held - self.pending - self.owed, 0)

    @property
    def is_closed(self) -> bool:
        return self.status == AccountStatus.CLOSED

    @property
    def is_primary(self) -> bool:
        return self.household_role == HouseholdRole.PRIMARY

    @property
    def draws_on_household(self) -> bool:
        return self.household_id is not None and (self.is_primary or bool(self.can_redeem))

    def tier_has_run_out(self, today: str) -> bool:
        """The stored copy is past its last day, and has not yet been worked out again."""
        return "" < (self.tier_review_on or "") < today

    def inactivity(self) -> Refusal | None:
        if self.status == AccountStatus.ACTIVE:
            return None
        return Refusal(Reason.ACCOUNT_NOT_ACTIVE, f"The account is {self.status}.")

    def bar_to_redeeming(self) -> Refusal | None:
        if refusal := self.inactivity():
            return refusal
        if self.card_status != CardStatus.ACTIVE:
            status = in_words(self.card_status)
            return Refusal(Reason.CARD_NOT_ACTIVE, f"The card is marked {status}.")
        if self.fraud_block:
            why = "The account has a fraud block."
            return Refusal(Reason.FRAUD_BLOCK, why, subject=self.account_id)
        return None


_STORED = [each.name for each in fields(Account) if each.init and not each.kw_only]
_ACCOUNTS = select(*(getattr(Member, name) for name in _STORED))
_self = aliased(Member)
_OWN_HOUSEHOLD = select(_self.household_id).where(_self.id == bindparam("id")).scalar_subquery()
_WITH_HOUSEHOLD = _ACCOUNTS.add_columns(_OWN_HOUSEHOLD).where(
    or_(Member.id == bindparam("id"), Member.household_id == _OWN_HOUSEHOLD)
)


def _locking(query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
    # In id order, so that two writers never wait on each other. SQLite has one writer anyway.
    return query.order_by(Member.id).with_for_update(key_share=True, of=Member)


_LOCK_ONE = Statement(_locking(_ACCOUNTS.where(Member.id == bindparam("id"))))
_LOCK_MANY = Statement(lambda sql: _locking(_ACCOUNTS.where(among(sql, Member.id, "ids"))))
_READ_MANY = Statement(lambda sql: _ACCOUNTS.where(among(sql, Member.id, "ids")))
_LOCK_HOUSEHOLD = Statement(_locking(_WITH_HOUSEHOLD))
_READ_HOUSEHOLD = Statement(_WITH_HOUSEHOLD.order_by(Member.id))
_STANDING = Statement(
    lambda sql: (
        select(
            Member.id,
            select(Card.status).where(Card.loyalty_id == Member.loyalty_id).scalar_subquery(),
            select(total(Lot.remaining))
            .where(Lot.member_id == Member.id, Lot.available_at > bindparam("now"))
            .scalar_subquery(),
            Hold.points,
            cast(Hold.lots, Text),
        )
        .outerjoin(Hold, and_(Hold.member_id == Member.id, Hold.held_until > bindparam("now")))
        .where(among(sql, Member.id, "ids"))
    )
)
_CARD_STATUS = Statement(select(Card.status).where(Card.loyalty_id == bindparam("card")))


def lock(member_id: int) -> Account:
    return ask_to_lock(member_id)()


def ask_to_lock(member_id: int) -> Callable[[], Account]:
    """What is asked next is read under the lock, unless the account turns out to have merged."""
    asked = _LOCK_ONE.ask(id=member_id)

    def locked() -> Account:
        [row] = asked()
        account = Account(*row, locked=True)
        return lock(account.merged_into_id) if account.merged_into_id else account

    return locked


def lock_all(member_ids: Collection[int]) -> dict[int, Account]:
    return _by_id(member_ids, locked=True)


def read_all(member_ids: Collection[int]) -> dict[int, Account]:
    return _by_id(member_ids, locked=False)


def _by_id(member_ids: Collection[int], *, locked: bool) -> dict[int, Account]:
    """A survivor is there under its own id too."""
    rows = (_LOCK_MANY if locked else _READ_MANY).rows(ids=list(member_ids))
    found = {row[0]: Account(*row, locked=locked) for row in rows}
    if gone := {key: each.merged_into_id for key, each in found.items() if each.merged_into_id}:
        survivors = _by_id({*gone.values(), *(found.keys() - gone.keys())}, locked=locked)
        return survivors | {key: survivors[into_id] for key, into_id in gone.items()}
    return found


def with_household(member_id: int, *, locked: bool) -> tuple[Account, list[Account]]:
    """The member, and their whole household in id order: just them, if they have none."""
    while True:
        rows = (_LOCK_HOUSEHOLD if locked else _READ_HOUSEHOLD).rows(id=member_id)
        household = [Account(*row[:-1], locked=locked) for row in rows]
        member = next(each for each in household if each.id == member_id)
        if member.merged_into_id:
            member_id = member.merged_into_id
        elif member.household_id == rows[0][-1]:  # else they moved while this waited for the lock
            return member, household


def load_standing(accounts: Sequence[Account], now: int) -> None:
    """Read holds, pending points and card statuses."""
    ask_standing(accounts, now)()


def ask_standing(accounts: Sequence[Account], now: int) -> Callable[[], None]:
    """Returns what loads it.

    This must be a statement of its own, after the lock: on PostgreSQL, a subquery of the locking
    statement would not see what the lock's last holder wrote.
    """
    by_id = {account.id: account for account in accounts}
    asked = _STANDING.ask(ids=list(by_id), now=now)

    def load() -> None:
        for account in accounts:
            account.held, account.held_lots = 0, Counter()
        for member_id, card_status, pending, held, lots in asked():
            account = by_id[member_id]
            account.card_status, account.pending = card_status, pending
            if held:
                account.held += held
                account.held_lots.update(dict(json.loads(lots or "[]")))

    return load


def ensure_standing(account: Account, now: int) -> None:
    """Unless it is loaded already, and so may have changes that are not yet written."""
    if not hasattr(account, "held"):
        load_standing([account], now)


def present_card(account: Account, card: str | None) -> None:
    """Judge the account by the card that was shown at the till, which may be a replaced one."""
    if card is not None and card != account.loyalty_id:
        [account.card_status] = _CARD_STATUS.one(card=card)
