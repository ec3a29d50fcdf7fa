"""Opening balances. A member gets one, unless an undo has freed it."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import select

from models.ledger import Entry, Transaction, TransactionType
from services.base import clock, days
from services.base.database.statements import Statement, among, constant
from services.imports import corrections
from services.imports.corrections import Corrections
from services.imports.member_batch import Columns
from services.imports.staging import Row, Run
from services.ledger import accounts
from services.ledger.journal import Journal

_OPENINGS = Statement(
    lambda sql: (
        select(Entry.member_id, corrections.IS_UNDONE)
        .join_from(Entry, Transaction)
        .where(
            among(sql, Entry.member_id, "ids"),
            Transaction.type == constant(TransactionType.OPENING_BALANCE),
        )
    )
)


class Openings:
    def __init__(self, listed: Iterable[Columns], run: Run) -> None:
        self._run = run
        self._today = days.of(clock.now(), run.program.zone)
        self._undone: dict[int, list[bool]] = defaultdict(list)  # for each that they have had
        if ids := [member["id"] for member in listed if member["entry_count"]]:
            for member_id, is_undone in _OPENINGS.rows(ids=ids):
                self._undone[member_id].append(is_undone)
        freed = [member_id for member_id, each in self._undone.items() if all(each)]
        self._corrections = Corrections(freed, run)
        self._credits: list[tuple[Columns, int, str | None]] = []

    def give(self, row: Row, member: Columns) -> None:
        """Sets the row's points. A new member has no id until the batch is written."""
        points, last_day = row.values.get("opening_balance", 0), row.values.get("expires_on")
        if points and member.get("entry_count"):
            points = self._still_due(row, member["id"], points)
        if points:
            row.points = points
            self._credits.append((member, points, last_day))
            if last_day and last_day < self._today:
                row.count("past_last_day")

    def _still_due(self, row: Row, member_id: int, points: int) -> int:
        key = f"opening {member_id}"
        if not (undone := self._undone.get(member_id)):
            row.count("too_late_to_open")
            return 0
        if not all(undone) or self._corrections.numbers_of(key):
            row.count("opened_before")
            return 0
        leftovers = [
            each
            for each in self._corrections.of(member_id)
            if each.type == TransactionType.OPENING_BALANCE
        ]
        if kept := min(self._corrections.available(leftovers), points):
            self._corrections.count(leftovers, key, points, kept)
            row.count("left_by_undo", kept)
        return points - kept

    def write(self) -> None:
        opened = accounts.lock_all({member["id"] for member, _, _ in self._credits})
        journal = Journal(self._run.program, self._run.actor)
        for member, points, last_day in self._credits:
            account, kind = opened[member["id"]], TransactionType.OPENING_BALANCE
            posting = journal.begin(kind, account, import_id=self._run.import_id)
            posting.credit(account, points, last_day)
        journal.write()
        self._corrections.write()
