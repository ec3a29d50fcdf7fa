"""Which of a member's points are still unspent, and how old they are. Pure arithmetic."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

from models.ledger import EntryType


class Movement(NamedTuple):
    id: int
    type: str
    points: int
    occurred_at: int
    voids_id: int | None


class Lot(NamedTuple):
    earned_at: int
    points: int


_Key = tuple[int, int]  # when a lot was earned, and by which entry


class _Purse:
    def __init__(self) -> None:
        self.left: dict[_Key, int] = {}
        self._oldest_first: list[_Key] = []
        # A backdated debit can come before the points that covered it. It takes the next ones.
        self._owed = 0

    def put(self, key: _Key, points: int) -> None:
        repaid = min(self._owed, points)
        self._owed -= repaid
        if points > repaid:
            if key not in self.left:
                heapq.heappush(self._oldest_first, key)
            self.left[key] = self.left.get(key, 0) + points - repaid

    def take(self, points: int, first: _Key | None = None) -> list[tuple[_Key, int]]:
        taken = []
        while points and self._oldest_first:
            key = first if first and self.left.get(first) else self._oldest_first[0]
            if not self.left[key]:
                del self.left[heapq.heappop(self._oldest_first)]
                continue
            part = min(points, self.left[key])
            self.left[key] -= part
            points -= part
            taken.append((key, part))
        self._owed += points
        return taken


def unspent(history: Iterable[Movement]) -> list[Lot]:
    """Replay a member's entries, in the order that they occurred. The oldest lot comes first."""
    purse = _Purse()
    earned: dict[int, _Key] = {}
    spent: dict[int, list[tuple[_Key, int]]] = {}
    for entry_id, kind, points, occurred_at, voids_id in history:
        if points < 0:
            # Voiding a reward takes that reward's own points, as far as they are unspent.
            own_lot = earned.get(voids_id) if kind == EntryType.VOID and voids_id else None
            spent[entry_id] = purse.take(-points, own_lot)
            continue
        for key, part in spent.pop(voids_id, []) if voids_id else []:
            purse.put(key, part)  # with their old age
            points -= part
        earned[entry_id] = (occurred_at, entry_id)
        purse.put(earned[entry_id], points)
    return [Lot(key[0], points) for key, points in sorted(purse.left.items()) if points]
