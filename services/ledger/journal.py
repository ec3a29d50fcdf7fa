"""The one writer of transactions, entries, lots and balances.

Lock the accounts, `begin` transactions in a journal, move points in them, then `write` it. Until
then it only checks and counts, so a preview is a journal that is never written.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.events import EventType
from models.ledger import Lot as StoredLot
from models.ledger import Transaction, TransactionType
from models.members import ActivityKind, PreferenceStatus
from services.base import bounds, clock, days, tokens
from services.base.actors import SYSTEM, Actor
from services.events import activity
from services.events.outbox import Outbox
from services.ledger import purses, storage
from services.ledger.accounts import Account
from services.ledger.lots import Purses
from services.ledger.postings import Part, Posting, Unwritten, first_open_day
from services.ledger.purses import Lot
from services.ledger.vouchers import Exchanges
from services.program.current import Program, current_program

_BLANK = dict.fromkeys(storage.columns_of(Transaction))
_LOT_COLUMNS = storage.columns_of(StoredLot)
_BY_HAND = (TransactionType.REWARD, TransactionType.OPENING_BALANCE, TransactionType.PURCHASE)


@dataclass(frozen=True, slots=True)
class Receipt:
    transaction_id: str
    message: str
    replayed: bool = False


class Journal:
    def __init__(self, program: Program, actor: Actor) -> None:
        """Make it after taking the locks, so that its time is later than any earlier writer's."""
        self.program = program
        self.actor = actor
        self.now = clock.now()
        self.today = days.of(self.now, program.zone)
        self.purses = Purses(program.settings.expiry, self.now)
        self._unwritten = Unwritten(program, self.now, self.today, self.purses, self.begin)
        self.vouchers = Exchanges(self._unwritten)
        self._books: Program | None = None
        self._is_spent = False

    def begin(
        self,
        kind: TransactionType,
        owner: Account,
        *,
        occurred_at: int | None = None,
        reference: str | None = None,
        **columns: Any,
    ) -> Posting:
        """A transaction in which no points are moved, not even none, is left out."""
        books = self.program
        occurred_on = self.today if occurred_at is None else days.of(occurred_at, books.zone)
        if days.month_of(occurred_on) < days.month_of(self.today):
            # It may have closed since the caller read the program. The database refuses what slips
            # past even this, and the use case runs again.
            books = self._books = self._books or current_program()
        reference = reference and bounds.as_seen(reference)
        by_hand = self.actor.user_id is not None and kind in _BY_HAND
        row = {
            **_BLANK,
            "transaction_id": tokens.new_id(),
            "type": kind.value,
            "member_id": owner.id,
            "occurred_at": self.now if occurred_at is None else occurred_at,
            "recorded_at": self.now,
            "actor": self.actor.name,
            "partner_id": self.actor.partner_id,
            "rep": self.actor.name if by_hand else None,
            "reference": reference or None,
            "reference_key": reference or None,
            **columns,
        }
        booked_on = first_open_day(occurred_on, self.today, books.closed_through)
        return Posting(self._unwritten, row, occurred_on, booked_on)

    def suppose(self, account: Account, balance: int) -> None:
        """For a preview that spans journals: go on as if the account had this balance."""
        self._is_spent = True
        if (more := balance - account.balance) > 0:
            lot = Lot(0, account.id, self.now, self.today, "", more, more, arrived_on=self.today)
            self.purses.of(account).lots[lot.id] = lot
        account.balance = balance

    def write(self) -> None:
        parts, new_lots = self._unwritten.parts, self._unwritten.new_lots
        if self._is_spent or not all(part.account.locked for part in parts):
            raise RuntimeError("A journal is written once, for real accounts that are locked.")
        self._is_spent = True
        self.vouchers.buy_automatic()
        outbox = self._announce(parts)
        postings = dict.fromkeys(part.posting for part in parts)
        first_parts = {part.account.id: part for part in reversed(parts)}
        storage.write(
            transactions=[each.row | {"booked_on": each.booked_on} for each in postings],
            entries=[_entry(part) for part in parts],
            allocations=[row for each in postings for row in _allocations(each)],
            new_lots=[_fields(lot, _LOT_COLUMNS) for lot in new_lots.values()],
            changed_lots=[
                _fields(lot, storage.LOT_COUNTS) | {"key": lot.id}
                for lot in self._unwritten.changed_lots.values()
                if lot.id not in new_lots
            ],
            members=[
                _fields(part.account, storage.MEMBER_COUNTS)
                | {"key": member_id, "entries_before": part.sequence - 1}
                for member_id, part in first_parts.items()
            ],
        )
        self.vouchers.write(outbox)
        outbox.write()

    def _announce(self, parts: list[Part]) -> Outbox:
        outbox = Outbox(self.program, self.now)
        for part in parts:
            outbox.add(
                EventType.BALANCE_UPDATE,
                part.account,
                transactionId=part.posting.id,
                points=part.points,
                pointsBalance=part.balance_after,
                sequence=part.sequence,
            )
            is_watched = self.program.settings.features.redemption_preference
            if is_watched and part.points and not part.is_passing:
                self._watch_threshold(part.account, part.balance_after, outbox)
        return outbox

    def _watch_threshold(self, account: Account, balance: int, outbox: Outbox) -> None:
        threshold = account.preference_threshold
        if threshold is None:
            return
        if balance < threshold:
            account.preference_armed = True
        elif account.preference_armed and account.preference_status == PreferenceStatus.ACTIVE:
            account.preference_armed = False
            points = self.program.formats.points(threshold)
            title = f"Reached the {account.preference_label} threshold of {points}"
            activity.add(account.id, ActivityKind.NOTIFICATION, SYSTEM, title)
            outbox.add(
                EventType.REDEMPTION_THRESHOLD_REACHED,
                account,
                thresholdPoints=threshold,
                tierLabel=account.preference_label,
                pointsBalance=balance,
            )


def _fields(record: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _entry(part: Part) -> dict[str, Any]:
    return {
        "transaction_id": part.posting.id,
        "member_id": part.account.id,
        "sequence": part.sequence,
        "occurred_at": part.posting.row["occurred_at"],
        "points": part.points,
        "waived": part.waived,
        "restored": part.restored,
        "owed": part.owed,
        "forgiven": part.forgiven,
        "balance_after": part.balance_after,
        "value_minor": part.value_minor,
        "tier": part.account.current_tier or part.account.tier,
        "lot_id": part.lot_id,
    }


def _allocations(posting: Posting) -> list[dict[str, Any]]:
    return [
        {"transaction_id": posting.id, "member_id": member_id, **shift._asdict()}
        for member_id, shifts in posting.shifts.items()
        for shift in purses.net(shifts)
    ]
