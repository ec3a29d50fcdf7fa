"""One transaction in the making: its entries, the lots that they move, and its booked day.

Each method either refuses before it has changed anything, or does all of its work.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from models.ledger import TransactionType
from services.base import days
from services.base.days import Day
from services.base.refusals import Reason, Refusal
from services.ledger import accounts, purses
from services.ledger.accounts import Account
from services.ledger.lots import Purses
from services.ledger.merged import LOTS_EACH, Former
from services.ledger.purses import Lot, Pieces, Shift, Undoing
from services.program.current import Program

_ACTIVITY = (TransactionType.REWARD, TransactionType.REDEEM)


@dataclass(slots=True)
class Part:
    """What becomes one member's entry."""

    posting: "Posting"
    account: Account
    sequence: int
    balance_after: int
    points: int = 0
    waived: int = 0
    restored: int = 0
    owed: int = 0
    forgiven: int = 0
    value_minor: int | None = None
    lot_id: int | None = None
    is_passing: bool = False  # a repayment follows at once, so nobody ever has this balance


@dataclass(slots=True)
class Unwritten:
    """What the transactions of one journal share."""

    program: Program
    now: int
    today: Day
    purses: Purses
    begin: Callable[..., "Posting"]
    parts: list[Part] = field(default_factory=list)
    new_lots: dict[int, Lot] = field(default_factory=dict)
    changed_lots: dict[int, Lot] = field(default_factory=dict)


class Posting:
    def __init__(
        self, unwritten: Unwritten, row: dict[str, Any], occurred_on: Day, booked_on: Day
    ) -> None:
        self.row = row
        self.id: str = row["transaction_id"]
        self.booked_on = booked_on
        self.shifts: dict[int, list[Shift]] = {}  # by member
        self._unwritten, self._purses = unwritten, unwritten.purses
        self._occurred_on = occurred_on
        self._parts: dict[int, Part] = {}
        self._filled: list[Lot] = []

    def credit(
        self,
        account: Account,
        points: int,
        last_day: Day | None = None,
        *,
        available_at: int | None = None,
    ) -> Part:
        """It first repays anything that the member owes."""
        if available_at:
            accounts.ensure_standing(account, self._unwritten.now)
            account.pending += points
        part = self._enter(account, points)
        if not points:
            return part
        # Points that come late were not there when the account's others lapsed.
        is_late = self._occurred_on <= (account.lapsed_on or "")
        lot = Lot(
            id=0,
            member_id=account.id,
            earned_at=self.row["occurred_at"],
            earned_on=self._occurred_on,
            booked_on=self.booked_on,
            points=points,
            remaining=points,
            last_day=last_day,
            arrived_on=self._unwritten.today if is_late else None,
            available_at=available_at,
        )
        part.lot_id = self._add_lot(account, lot).id
        self._repay(part, [(lot.id, points)])
        return part

    def debit(self, account: Account, points: int, undoing: Sequence[int] = ()) -> Part:
        """`undoing` is the lots of the credits that this undoes, whose points go first."""
        counted = self._count_undo(account, undoing, points)
        beyond = points - sum(each.unspent + each.expired + each.spent for each in counted)
        return self._undo(account, counted, beyond)

    def undo_credit(self, account: Account, lot_id: int, *, spent_too: bool = True) -> Part:
        """All of it that no refund has undone."""
        lot_id = self._purses.present_id(account, lot_id)
        rest = self._purses.read_for_undoing(account, [lot_id]).lots[lot_id].standing
        [counted] = self._count_undo(account, [lot_id], rest)
        return self._undo(account, [counted if spent_too else counted._replace(spent=0)], 0)

    def take_back(
        self, account: Account, lot_id: int | None, points: int, *, forgive: bool
    ) -> Part:
        """Undo part of a purchase's credit. It is never refused: what cannot be taken is owed."""
        if not (lot_id and points):
            return self._enter(account, 0)
        [counted] = self._count_undo(account, [lot_id], points)
        purse = self._purses.of(account)
        part = self._enter_shifts(account, purse.undo([counted]))
        if made_up := min(counted.spent, account.available):
            self._purses.read_enough([(account, made_up)])
            self._enter_shifts(account, purse.make_up(counted.lot, made_up))
        shortfall = owed = counted.spent - made_up
        if forgive:  # all but what held or pending points would cover
            owed = min(shortfall, max(account.balance - account.owed, 0))
        part.forgiven = shortfall - owed
        return self._enter_shifts(account, purse.owe(counted.lot, owed))

    def gains(self, account: Account) -> Pieces:
        """What it gave back to the account, as far as that is still there."""
        purse, given = self._purses.of(account), purses.gains(self.shifts.get(account.id, []))
        left = ((lot_id, min(points, purse.unheld(purse.lots[lot_id]))) for lot_id, points in given)
        return [each for each in left if each[1]]

    def repay(self, account: Account, pieces: Pieces) -> Part:
        """As much of the member's debt as these points cover."""
        accounts.ensure_standing(account, self._unwritten.now)
        return self._enter_shifts(account, self._purses.read_debts(account).repay(pieces))

    def repay_debts(self) -> None:
        """From the points that were given back. Call it last, as it is a transaction of its own."""
        for part in self._parts.values():
            self._repay(part, self.gains(part.account) if part.account.owed else [])

    def transfer(self, giver: Account, points: int, to: Account) -> Part:
        """Available points, which keep their dates. Follow it with `repay_debts`."""
        for account in (giver, to):
            accounts.ensure_standing(account, self._unwritten.now)
        self._require_funds(giver, points)
        self._purses.read_enough([(giver, points)])
        pieces = self._purses.of(giver).choose(points)
        part = self._enter_shifts(giver, self._purses.of(giver).take(pieces))
        self._enter_shifts(to, self._hand_over(giver, pieces, to))
        return part

    def extend(self, account: Account, pieces: Pieces, last_day: Day) -> Part:
        """A lot's dates never change, so the points move to new lots, as the same credit's."""
        purse, today = self._purses.of(account), self._unwritten.today
        shifts = purse.take(pieces)
        for lot_id, points in pieces:
            old = purse.lots[lot_id]
            dates = (old.earned_at, old.earned_on, old.booked_on)
            new = Lot(0, account.id, *dates, 0, points, last_day, today, old.available_at)
            new.origin_id = old.credit_id
            shifts.append(Shift(self._add_lot(account, new).id, points))
        return self._enter_shifts(account, shifts)

    def absorb(self, leaving: Account, into: Account) -> Former:
        """Each lot goes on in `into` with its dates and counts, so its credit can still be undone.

        The caller moves the stored holds.
        """
        former = Former(leaving.id, into.id, into.lot_count, leaving.lot_count, leaving.account_id)
        accounts.load_standing([leaving, into], self._unwritten.now)
        into.held += leaving.held
        into.held_lots.update({former.successor(n): held for n, held in leaving.held_lots.items()})
        self._purses.of(into).lifetime.share_activity(leaving, self._unwritten.today)
        if lots := self._purses.read_history(leaving):
            emptied, filled = self._purses.of(leaving).empty(lots), []
            self._enter_shifts(leaving, emptied)
            for old, shift in zip(lots, emptied, strict=True):
                new = self._copy_lot(leaving, old, into)
                new.points, new.booked_on = old.points, self.booked_on
                new.origin_id = old.origin_id and former.successor(old.origin_id)
                filled += self._purses.of(into).fill(new.id, shift)
            self._enter_shifts(into, filled)
        return former

    def spend(self, account: Account, pieces: Pieces, value_minor: int) -> Part:
        """Exactly these points, which a hold has just released. Their lots must have been read."""
        purse = self._purses.of(account)
        if any(purse.free(purse.lots[lot_id]) < points for lot_id, points in pieces):
            # Only a node whose clock runs ahead could have taken them.
            raise Refusal(Reason.RESERVATION_NOT_FOUND, "The reservation has expired.")
        return self._enter_shifts(account, purse.take(pieces), value_minor)

    def expire(self, account: Account, pieces: Pieces) -> Part:
        return self._enter_shifts(account, self._purses.of(account).expire(pieces))

    def give_back(
        self, account: Account, taken: Sequence[Shift], value_minor: int | None, to: Account
    ) -> Part:
        """Reverse what a debit took from `account`. In other hands, the points keep their dates."""
        accounts.ensure_standing(account, self._unwritten.now)
        taken = self._purses.present_shifts(account, taken)
        touched = {lot_id for each in taken for lot_id in (each.lot_id, each.for_lot_id) if lot_id}
        purse = self._purses.read_for_undoing(account, touched)
        shifts = purse.reverse(taken)
        if to is not account:
            pieces = purses.gains(shifts)
            self._record(account, shifts + purse.take(pieces))
            accounts.ensure_standing(to, self._unwritten.now)
            shifts = self._hand_over(account, pieces, to)
        part = self._enter_shifts(to, shifts, value_minor)
        if self.row["type"] == TransactionType.RETURN:
            part.restored += sum(shift.points for shift in shifts)
        return part

    def _repay(self, part: Part, arrived: Pieces) -> None:
        account = part.account
        if account.owed and arrived:
            self._unwritten.begin(TransactionType.REPAYMENT, account, partner_id=None).repay(
                account, arrived
            )
            part.is_passing = True

    def _count_undo(self, account: Account, lot_ids: Sequence[int], points: int) -> list[Undoing]:
        accounts.ensure_standing(account, self._unwritten.now)
        lot_ids = [self._purses.present_id(account, each) for each in lot_ids]
        return self._purses.read_for_undoing(account, lot_ids).count_undo(lot_ids, points)

    def _undo(self, account: Account, counted: list[Undoing], beyond: int) -> Part:
        purse = self._purses.of(account)
        from_others = beyond + sum(each.spent for each in counted)
        taken = from_others + sum(
            each.unspent for each in counted if not purse.is_pending(each.lot)
        )
        self._require_funds(account, taken)
        if from_others:
            self._purses.read_enough([(account, taken)])
        shifts = purse.undo(counted)
        for each in counted:
            shifts += purse.make_up(each.lot, each.spent)
        if beyond:
            shifts += purse.take(purse.choose(beyond))
        return self._enter_shifts(account, shifts)

    def _hand_over(self, giver: Account, pieces: Pieces, to: Account) -> list[Shift]:
        purse, today, shifts = self._purses.of(giver), self._unwritten.today, []
        for lot_id, points in pieces:
            new = self._copy_lot(giver, purse.lots[lot_id], to)
            new.remaining = points
            shifts.append(Shift(new.id, points))
        if to.active_on is None:  # else inactivity would never reach them
            self._purses.of(to).lifetime.note_activity(today, today)
        return shifts

    def _copy_lot(self, giver: Account, old: Lot, to: Account) -> Lot:
        """An empty one with its dates. Points that are overdue must not come back to life."""
        today, due = self._unwritten.today, self._purses.of(giver).last_day(old)
        dates = (old.earned_at, old.earned_on, old.booked_on)
        last_day = due if due < today else old.last_day
        return self._add_lot(to, Lot(0, to.id, *dates, 0, 0, last_day, today, old.available_at))

    def _require_funds(self, account: Account, points: int) -> None:
        if points > account.available:
            write = self._unwritten.program.formats
            available = write.number(account.available)
            why = f"This takes {write.points(points)}, with {available} available."
            raise Refusal(Reason.INSUFFICIENT_FUNDS, why, "points")

    def _add_lot(self, account: Account, lot: Lot) -> Lot:
        account.lot_count += 1
        lot.id = account.id * LOTS_EACH + account.lot_count
        self._purses.of(account).lots[lot.id] = self._unwritten.new_lots[lot.id] = lot
        return lot

    def _record(self, account: Account, shifts: list[Shift]) -> None:
        """A transaction is booked no earlier than any points that it touches."""
        self.shifts.setdefault(account.id, []).extend(shifts)
        purse = self._purses.of(account)
        lots = purse.lots
        for shift in shifts:
            self._unwritten.changed_lots[shift.lot_id] = lot = lots[shift.lot_id]
            account.pending += shift.points if purse.is_pending(lot) else 0
            self.booked_on = max(self.booked_on, lot.booked_on)
        self._filled += [lots[lot_id] for lot_id, _ in purses.gains(shifts)]
        for lot in self._filled:
            lot.booked_on = self.booked_on

    def _enter_shifts(
        self, account: Account, shifts: list[Shift], value_minor: int | None = None
    ) -> Part:
        self._record(account, shifts)
        part = self._enter(account, sum(shift.points for shift in shifts))
        if any(shift.undone for shift in shifts) and self.row["type"] != TransactionType.MERGE:
            part.waived += sum(shift.expired for shift in shifts)
        owed = sum(shift.owed for shift in shifts)
        part.owed, account.owed = part.owed + owed, account.owed + owed
        if value_minor is not None:
            part.value_minor = (part.value_minor or 0) + value_minor
        return part

    def _enter(self, account: Account, points: int) -> Part:
        if account.id not in self._parts:
            account.entry_count += 1
            self._parts[account.id] = Part(self, account, account.entry_count, account.balance)
            self._unwritten.parts.append(self._parts[account.id])
        part = self._parts[account.id]
        account.balance += points
        part.points, part.balance_after = part.points + points, account.balance

        kind, occurred_at = self.row["type"], self.row["occurred_at"]
        is_activity = kind == TransactionType.PURCHASE or bool(points and kind in _ACTIVITY)
        if is_activity:
            account.last_activity_at = max(account.last_activity_at or occurred_at, occurred_at)
        if is_activity or kind == TransactionType.OPENING_BALANCE:
            lifetime = self._purses.of(account).lifetime
            lifetime.note_activity(self._occurred_on, self._unwritten.today)
        program = self._unwritten.program
        code = program.reward_codes.get((self.row["issuer_id"], self.row["reward_id"]))
        is_due = account.tier_has_run_out(self._unwritten.today)
        if code and code.qualifies and program.settings.tiering and not is_due:
            account.tier_review_on = ""  # due at once
        return part


def first_open_day(occurred_on: Day, today: Day, closed_through: Day | None) -> Day:
    """The day that it occurred, unless that month is closed."""
    if closed_through is None or occurred_on > closed_through:
        return occurred_on
    return max(today, days.after(closed_through))  # a change of zone can put today back
