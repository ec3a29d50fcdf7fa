"""Which of a member's points move. Nothing here touches the database.

Each operation changes the purse's lots, and returns the shifts that say how.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import add
from typing import NamedTuple

from services.base.days import Day
from services.ledger.lifetimes import Lifetime


@dataclass(slots=True)
class Lot:
    """As `models.ledger.Lot` describes it."""

    id: int
    member_id: int
    earned_at: int
    earned_on: Day
    booked_on: Day
    points: int
    remaining: int
    last_day: Day | None = None
    arrived_on: Day | None = None
    available_at: int | None = None
    expired: int = 0
    undone: int = 0
    owed: int = 0
    origin_id: int | None = None

    @property
    def credit_id(self) -> int:
        """The lot whose undoing takes these points as its own."""
        return self.origin_id or self.id

    @property
    def age(self) -> tuple[Day, int, int]:
        return self.earned_on, self.earned_at, self.id

    @property
    def standing(self) -> int:
        """What no refund or void has undone."""
        return self.points - self.undone


class Shift(NamedTuple):
    """As `models.ledger.Allocation` describes it."""

    lot_id: int
    points: int
    expired: int = 0
    undone: int = 0
    owed: int = 0
    for_lot_id: int | None = None


class Undoing(NamedTuple):
    """How the points of one credit that are being undone are accounted for."""

    lot: Lot
    unspent: int
    expired: int
    spent: int  # or held for a redemption


Pieces = list[tuple[int, int]]  # a lot's id, and points


@dataclass(slots=True)
class Purse:
    """The lots that have been read, which must be enough for what is asked of them."""

    lifetime: Lifetime
    now: int
    lots: dict[int, Lot] = field(default_factory=dict)
    # For each undone lot, the lots that made up for its spent points, the latest last.
    made_up: dict[int, Counter[int]] = field(default_factory=dict)
    # For each lot that is read for undoing, those that extensions moved its points to, in order.
    extended: dict[int, list[Lot]] = field(default_factory=dict)

    def last_day(self, lot: Lot) -> Day:
        return self.lifetime.last_day(lot.earned_on, lot.last_day, lot.arrived_on)

    def is_pending(self, lot: Lot) -> bool:
        return lot.available_at is not None and lot.available_at > self.now

    def unheld(self, lot: Lot) -> int:
        return max(lot.remaining - self.lifetime.account.held_lots[lot.id], 0)

    def free(self, lot: Lot) -> int:
        return 0 if self.is_pending(lot) else self.unheld(lot)

    def choose(self, points: int) -> Pieces:
        """What a debit would take: the points that fall due soonest, then the oldest."""
        pieces: Pieces = []
        for lot in self._in_order():
            if not points:
                break
            if part := min(points, self.free(lot)):
                pieces.append((lot.id, part))
                points -= part
        if points:
            raise LookupError("A member's lots do not come to their balance. Run `verify`.")
        return pieces

    def not_held(self, *, due_before: Day | None = None) -> Pieces:
        """Pending points too."""
        due = (lot for lot in self._in_order() if not due_before or self.last_day(lot) < due_before)
        return [(lot.id, self.unheld(lot)) for lot in due if self.unheld(lot)]

    def due_on(self, day: Day) -> list[Lot]:
        return [lot for lot in self._in_order() if self.last_day(lot) == day]

    def take(self, pieces: Pieces, *, for_lot_id: int | None = None) -> list[Shift]:
        return self._apply(Shift(lot, -points, for_lot_id=for_lot_id) for lot, points in pieces)

    def expire(self, pieces: Pieces) -> list[Shift]:
        return self._apply(Shift(lot_id, -points, expired=points) for lot_id, points in pieces)

    def empty(self, lots: Iterable[Lot]) -> list[Shift]:
        """Takes all four of their counts."""
        return self._apply(Shift(e.id, -e.remaining, -e.expired, -e.undone, -e.owed) for e in lots)

    def fill(self, lot_id: int, emptied: Shift) -> list[Shift]:
        _, points, expired, undone, owed, _ = emptied
        return self._apply([Shift(lot_id, -points, -expired, -undone, -owed)])

    def count_undo(self, lot_ids: Sequence[int], points: int) -> list[Undoing]:
        """Counts each credit's unspent points first, then its expired, then its spent."""
        counted = []
        for lot in (self.lots[lot_id] for lot_id in lot_ids if lot_id in self.lots):
            share = min(points, lot.standing)
            own = [lot, *self.extended.get(lot.id, ())]
            unspent = min(share, sum(map(self.unheld, own)))
            expired = min(share - unspent, sum(each.expired for each in own))
            counted.append(Undoing(lot, unspent, expired, share - unspent - expired))
            points -= share
        return counted

    def undo(self, counted: Sequence[Undoing]) -> list[Shift]:
        """Takes the unspent points. Expired ones are not taken again; `make_up` for spent ones."""
        shifts = []
        for lot, unspent, expired, spent in counted:
            undone = unspent + expired + spent  # all counted on the credit's own lot
            for each in (lot, *self.extended.get(lot.id, ())):
                taken, waived = min(unspent, self.unheld(each)), min(expired, each.expired)
                if each is lot or taken or waived:
                    shifts.append(Shift(each.id, -taken, -waived, undone if each is lot else 0))
                unspent, expired = unspent - taken, expired - waived
        return self._apply(shifts)

    def make_up(self, lot: Lot, points: int) -> list[Shift]:
        return self.take(self.choose(points), for_lot_id=lot.id) if points else []

    def owe(self, lot: Lot, points: int) -> list[Shift]:
        return self._apply([Shift(lot.id, 0, owed=points)])

    def repay(self, arrived: Pieces) -> list[Shift]:
        """The oldest debt first. The points make up for its lot."""
        shifts = []
        for source, points in arrived:
            for debt in sorted(
                (lot for lot in self.lots.values() if lot.owed), key=lambda lot: lot.id
            ):
                if part := min(points, debt.owed, self.unheld(self.lots[source])):
                    made_up_for = None if debt.id == self.lots[source].credit_id else debt.id
                    shifts += self.take([(source, part)], for_lot_id=made_up_for)
                    shifts += self.owe(debt, -part)
                    points -= part
        return shifts

    def reverse(self, earlier: Sequence[Shift]) -> list[Shift]:
        """Give back what a debit took."""
        shifts = []
        for shift in reversed(earlier):
            points, expired = -shift.points, -shift.expired
            if expired < 0:  # written off, and some may have been undone since
                points = min(points, self.lots[shift.lot_id].expired)
                expired = -points
            shifts += self._apply([Shift(shift.lot_id, 0, expired, -shift.undone)])
            shifts += self._give_back(shift.for_lot_id or shift.lot_id, points)
        return shifts

    def _in_order(self) -> list[Lot]:
        unspent = (lot for lot in self.lots.values() if lot.remaining)
        return sorted(unspent, key=lambda lot: (self.last_day(lot), lot.earned_at, lot.id))

    def _give_back(self, lot_id: int, points: int) -> list[Shift]:
        """First to the lots that made up for this one, which may in turn owe others."""
        shifts = self._apply([Shift(lot_id, points)])
        arrived = [(lot_id, points)]
        while arrived:
            owing, points = arrived.pop()
            credit_id = self.lots[owing].credit_id
            for lender, lent in reversed(list(self.made_up.get(credit_id, {}).items())):
                if part := min(points, lent):
                    repaid = Shift(lender, part, for_lot_id=credit_id)
                    shifts += self._apply([Shift(owing, -part), repaid])
                    arrived.append((lender, part))
                    points -= part
        return shifts

    def remember(self, shift: Shift) -> None:
        """Keep track of points that made up for another lot's, or went back."""
        if shift.for_lot_id is None:
            return
        lenders = self.made_up.setdefault(shift.for_lot_id, Counter())
        if shift.points < 0:
            lenders[shift.lot_id] = lenders.pop(shift.lot_id, 0)  # now the latest
        lenders[shift.lot_id] -= shift.points

    def _apply(self, shifts: Iterable[Shift]) -> list[Shift]:
        applied = list(shifts)
        for shift in applied:
            lot = self.lots[shift.lot_id]
            lot.remaining += shift.points
            lot.expired += shift.expired
            lot.undone += shift.undone
            lot.owed += shift.owed
            self.remember(shift)
        return applied


def net(shifts: Iterable[Shift]) -> list[Shift]:
    """One for each lot and purpose, without those that cancel out."""
    sums: dict[tuple[int, int | None], list[int]] = {}
    for shift in shifts:
        counts = sums.setdefault((shift.lot_id, shift.for_lot_id), [0, 0, 0, 0])
        counts[:] = map(add, counts, shift[1:5])
    return [Shift._make((key[0], *counts, key[1])) for key, counts in sums.items() if any(counts)]


def last_part(taken: Sequence[Shift], skip: int, points: int) -> list[Shift]:
    """Of a redemption: so many of the points that it took last, after those given back already."""
    part = []
    for shift in reversed(taken):
        skipped = min(skip, -shift.points)
        if share := min(points, -shift.points - skipped):
            part.append(Shift(shift.lot_id, -share))
        skip, points = skip - skipped, points - share
    return part[::-1]


def gains(shifts: Iterable[Shift]) -> Pieces:
    """The lots that are left with more points, and how many."""
    by_lot: Counter[int] = Counter()
    for shift in shifts:
        by_lot[shift.lot_id] += shift.points
    return list((+by_lot).items())
