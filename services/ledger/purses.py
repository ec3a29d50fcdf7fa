"""Which of a member's points move. Nothing here touches the database.

Each operation changes the purse's lots, and returns the shifts that say how.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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
    last_day: Day | None
    arrived_on: Day | None
    points: int
    remaining: int
    expired: int
    undone: int
    booked_on: Day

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
    lots: dict[int, Lot] = field(default_factory=dict)
    # For each undone lot, the lots that made up for its spent points, the latest last.
    made_up: dict[int, Counter[int]] = field(default_factory=dict)

    def last_day(self, lot: Lot) -> Day:
        return self.lifetime.last_day(lot.earned_on, lot.last_day, lot.arrived_on)

    def free(self, lot: Lot) -> int:
        return max(lot.remaining - self.lifetime.account.held_lots[lot.id], 0)

    def choose(self, points: int) -> Pieces:
        """What a debit would take: the points that fall due soonest, then the oldest."""
        pieces: Pieces = []
        candidates = (lot for lot in self.lots.values() if lot.remaining)
        for lot in sorted(candidates, key=lambda lot: (self.last_day(lot), lot.earned_at, lot.id)):
            if not points:
                break
            if part := min(points, self.free(lot)):
                pieces.append((lot.id, part))
                points -= part
        if points:
            raise LookupError("A member's lots do not come to their balance. Run `verify`.")
        return pieces

    def overdue(self, today: Day) -> Pieces:
        late = (lot for lot in self.lots.values() if self.last_day(lot) < today)
        return [(lot.id, self.free(lot)) for lot in late if self.free(lot)]

    def take(self, pieces: Pieces, *, for_lot_id: int | None = None) -> list[Shift]:
        return self._apply(Shift(lot, -points, for_lot_id=for_lot_id) for lot, points in pieces)

    def expire(self, pieces: Pieces) -> list[Shift]:
        return self._apply(Shift(lot_id, -points, expired=points) for lot_id, points in pieces)

    def count_undo(self, lot_ids: Sequence[int], points: int) -> list[Undoing]:
        """Counts each credit's unspent points first, then its expired, then its spent."""
        counted = []
        for lot in (self.lots[lot_id] for lot_id in lot_ids if lot_id in self.lots):
            share = min(points, lot.standing)
            unspent = min(share, self.free(lot))
            expired = min(share - unspent, lot.expired)
            counted.append(Undoing(lot, unspent, expired, share - unspent - expired))
            points -= share
        return counted

    def undo(self, counted: Sequence[Undoing]) -> list[Shift]:
        """Expired points are not taken again. Spent ones are made up from other lots."""
        shifts = self._apply(
            Shift(lot.id, -unspent, -expired, unspent + expired + spent)
            for lot, unspent, expired, spent in counted
        )
        for each in (each for each in counted if each.spent):
            shifts += self.take(self.choose(each.spent), for_lot_id=each.lot.id)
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

    def _give_back(self, lot_id: int, points: int) -> list[Shift]:
        """First to the lots that made up for this one, which may in turn owe others."""
        shifts = self._apply([Shift(lot_id, points)])
        arrived = [(lot_id, points)]
        while arrived:
            owing, points = arrived.pop()
            for lender, lent in reversed(list(self.made_up.get(owing, {}).items())):
                if part := min(points, lent):
                    repaid = Shift(lender, part, for_lot_id=owing)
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
            self.remember(shift)
        return applied


def net(shifts: Iterable[Shift]) -> list[Shift]:
    """One for each lot and purpose, without those that cancel out."""
    sums: dict[tuple[int, int | None], tuple[int, int, int]] = {}
    for lot_id, points, expired, undone, for_lot_id in shifts:
        before = sums.get((lot_id, for_lot_id), (0, 0, 0))
        sums[lot_id, for_lot_id] = before[0] + points, before[1] + expired, before[2] + undone
    return [Shift(key[0], *counts, key[1]) for key, counts in sums.items() if any(counts)]


def gains(shifts: Iterable[Shift]) -> Pieces:
    """The lots that are left with more points, and how many."""
    by_lot: Counter[int] = Counter()
    for shift in shifts:
        by_lot[shift.lot_id] += shift.points
    return list((+by_lot).items())
