"""What an undo could not take back, and the corrected rows that it counts towards."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import exists, select

from models.imports import Correction, UndoneCredit
from models.ledger import Entry, Transaction
from services.base.database.statements import Statement, among, insert_row
from services.imports.staging import Run

IS_UNDONE = exists().where(UndoneCredit.transaction_id == Transaction.transaction_id)


class Leftover(NamedTuple):
    """An undone credit, of which some points had been spent or were held."""

    member_id: int
    transaction_id: str
    points_left: int
    points: int
    type: str
    business_unit: str | None
    issuer_id: str | None
    reward_id: str | None
    reference_key: str | None
    occurred_at: int
    recorded_at: int


_LEFTOVERS = Statement(
    lambda sql: (
        select(
            UndoneCredit.member_id,
            UndoneCredit.transaction_id,
            UndoneCredit.points_left,
            select(Entry.points)
            .where(Entry.transaction_id == UndoneCredit.transaction_id)
            .scalar_subquery(),
            *(getattr(Transaction, name) for name in Leftover._fields[4:]),
        )
        .join(Transaction, Transaction.transaction_id == UndoneCredit.transaction_id)
        .where(among(sql, UndoneCredit.member_id, "ids"), UndoneCredit.points_left > 0)
        .order_by(Transaction.id)
    )
)
_CORRECTIONS = Statement(
    lambda sql: select(Correction.row_key, Correction.undone_id, Correction.points).where(
        among(sql, Correction.member_id, "ids")
    )
)
_INSERT = Statement(insert_row(Correction))


def keys_of(member_ids: Collection[int]) -> set[str]:
    return {key for key, _, _ in _CORRECTIONS.rows(ids=list(member_ids))}


class Corrections:
    """For one batch of members. A row's key is what it is, then a colon and a number."""

    def __init__(self, member_ids: Collection[int], run: Run) -> None:
        self._run = run
        self._leftovers: dict[int, list[Leftover]] = defaultdict(list)
        self._used: dict[str, int] = defaultdict(int)
        self._numbers: dict[str, set[int]] = defaultdict(set)
        self._new: list[dict[str, object]] = []
        for row in _LEFTOVERS.rows(ids=list(member_ids)):
            self._leftovers[row[0]].append(Leftover(*row))
        corrected = _CORRECTIONS.rows(ids=list(self._leftovers)) if self._leftovers else []
        for key, undone_id, points in corrected:
            what, _, number = key.rpartition(":")
            self._numbers[what].add(int(number))
            self._used[undone_id] += points

    def of(self, member_id: int) -> list[Leftover]:
        return self._leftovers.get(member_id, [])

    def numbers_of(self, what: str) -> set[int]:
        """Those of the keys of the rows that have been counted already."""
        return self._numbers.get(what, set()) | set(
            self._run.overlay.get(f"corrected {what}") or ()
        )

    def available(self, leftovers: Iterable[Leftover]) -> int:
        return sum(map(self._unused, leftovers))

    def count(self, leftovers: Iterable[Leftover], what: str, number: int, points: int) -> None:
        """Notes that so many of a row's points are with the member already."""
        overlay = self._run.overlay
        overlay[f"corrected {what}"] = [*self.numbers_of(what), number]
        for each in leftovers:
            if part := min(points, self._unused(each)):
                overlay[f"unused {each.transaction_id}"] = self._unused(each) - part
                points -= part
                self._new.append(
                    {
                        "import_id": self._run.import_id,
                        "member_id": each.member_id,
                        "row_key": f"{what}:{number}",
                        "undone_id": each.transaction_id,
                        "points": part,
                    }
                )

    def write(self) -> None:
        _INSERT.run_each(self._new)

    def _unused(self, leftover: Leftover) -> int:
        noted: int | None = self._run.overlay.get(f"unused {leftover.transaction_id}")
        return (
            leftover.points_left - self._used[leftover.transaction_id] if noted is None else noted
        )
