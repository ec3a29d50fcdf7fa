"""The one writer of entries and balances.

Lock the accounts, `add` entries to a journal, then `write` it. Adding only checks and counts, so
a preview is a journal that is never written.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import bindparam, update

from models.base import db
from models.events import EventType
from models.ledger import Entry, EntryType
from models.members import ActivityKind, Member, PreferenceStatus
from services.base import clock
from services.base.actors import SYSTEM, Actor
from services.base.database.statements import Statement, insert_row
from services.base.refusals import Reason, Refusal
from services.events import activity
from services.events.outbox import Outbox
from services.ledger import accounts
from services.ledger.accounts import Account
from services.program.current import Program

_BLANK_ENTRY = dict.fromkeys(column.name for column in Entry.__table__.columns)
_MOVED = ("balance", "entry_count", "last_activity_at", "oldest_points_at", "preference_armed")
_update_member = (
    update(Member)
    .where(Member.id == bindparam("member_id"))
    .values({name: bindparam(name) for name in _MOVED})
)
_APPEND = Statement(insert_row(Entry))
_MOVE = Statement(_update_member)
_APPEND_AND_MOVE = Statement(_update_member.add_cte(insert_row(Entry).cte()))


@dataclass(frozen=True, slots=True)
class Receipt:
    transaction_id: str
    message: str


class Journal:
    def __init__(self, program: Program, actor: Actor) -> None:
        """Make it after taking the locks, so that its time is later than any earlier writer's."""
        self.program = program
        self.actor = actor
        self.now = clock.now()
        self._entries: list[dict[str, Any]] = []
        self._accounts: dict[int, Account] = {}
        self._notifications: list[tuple[int, str]] = []
        self._outbox = Outbox(program, self.now)

    def require_funds(self, account: Account, points: int) -> None:
        if not hasattr(account, "held"):
            accounts.load_standing([account], self.now)
        if points > account.available:
            write = self.program.formats
            raise Refusal(
                Reason.INSUFFICIENT_FUNDS,
                f"This takes {write.points(points)}, with {write.number(account.available)} "
                "available.",
                "points",
            )

    def add(
        self,
        account: Account,
        kind: EntryType,
        points: int,
        transaction_id: str,
        *,
        occurred_at: int | None = None,
        **columns: Any,
    ) -> None:
        if points < 0:
            self.require_funds(account, -points)
        occurred_at = self.now if occurred_at is None else occurred_at
        _move(account, kind, points, occurred_at, backdated=occurred_at < self.now)
        self._accounts[account.id] = account
        self._entries.append(
            {
                **_BLANK_ENTRY,
                **columns,
                "transaction_id": transaction_id,
                "member_id": account.id,
                "sequence": account.entry_count,
                "type": kind.value,
                "points": points,
                "balance_after": account.balance,
                "occurred_at": occurred_at,
                "recorded_at": self.now,
                "actor": self.actor.name,
                "partner_id": self.actor.partner_id,
            }
        )
        self._outbox.add(
            EventType.BALANCE_UPDATE,
            account,
            transactionId=transaction_id,
            points=points,
            pointsBalance=account.balance,
            sequence=account.entry_count,
        )
        self._watch_threshold(account)

    def write(self) -> None:
        moves = [
            {"member_id": each.id, **{name: getattr(each, name) for name in _MOVED}}
            for each in self._accounts.values()
        ]
        if len(self._entries) == 1 and db.engine.dialect.name == "postgresql":
            _APPEND_AND_MOVE.run(**self._entries[0] | moves[0])  # saves a till a round trip
        else:
            _APPEND.run_each(self._entries)
            _MOVE.run_each(moves)
        for member_id, title in self._notifications:
            activity.add(member_id, ActivityKind.NOTIFICATION, SYSTEM, title)
        self._outbox.write()

    def _watch_threshold(self, account: Account) -> None:
        threshold = account.preference_threshold
        if threshold is None:
            return
        if account.balance < threshold:
            account.preference_armed = True
        elif account.preference_armed and account.preference_status == PreferenceStatus.ACTIVE:
            account.preference_armed = False
            points = self.program.formats.points(threshold)
            title = f"Reached the {account.preference_label} threshold of {points}"
            self._notifications.append((account.id, title))
            self._outbox.add(
                EventType.REDEMPTION_THRESHOLD_REACHED,
                account,
                thresholdPoints=threshold,
                tierLabel=account.preference_label,
                pointsBalance=account.balance,
            )


def _move(
    account: Account, kind: EntryType, points: int, occurred_at: int, backdated: bool
) -> None:
    account.balance += points
    account.entry_count += 1
    if kind in (EntryType.REWARD, EntryType.REDEEM):
        account.last_activity_at = max(account.last_activity_at or occurred_at, occurred_at)
    if account.balance == 0:
        account.oldest_points_at = None
    elif kind is EntryType.VOID or backdated:
        account.oldest_points_at = 0  # this can change which points are unspent; expiry will look
    elif account.oldest_points_at is None:
        account.oldest_points_at = occurred_at
