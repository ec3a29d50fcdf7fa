"""Opening balances. A member gets one, unless an undo has freed it."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import exists, select

from models.imports import UndoneCredit
from models.ledger import Entry, Transaction, TransactionType
from models.members import Member
from services.base import clock, days
from services.base.database.statements import Statement, among, constant
from services.imports import corrections
from services.imports.corrections import Corrections
from services.imports.member_batch import Columns
from services.imports.staging import Row, Run
from services.ledger import accounts, merged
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
_WITH_STANDING_ENTRIES = Statement(
    lambda sql: select(Member.id).where(
        among(sql, Member.id, "ids"),
        select(Entry.id)
        .join(Transaction)
        .where(
            Entry.member_id == Member.id,
            ~corrections.IS_UNDONE,
            ~exists().where(UndoneCredit.transaction_id == Transaction.original_transaction_id),
        )
        .exists(),
    )
)


class Openings:
    def __init__(self, listed: Collection[Columns], run: Run) -> None:
        self._run = run
        self._today = days.of(clock.now(), run.program.zone)
        self._undone: dict[int, list[bool]] = defaultdict(list)  # for each that they have had
        self._former_ids = merged.ids_into([each["id"] for each in listed if each["has_merged"]])
        survivors = {n: into_id for into_id, ids in self._former_ids.items() for n in ids}
        if ids := [member["id"] for member in listed if member["entry_count"]]:
            for member_id, is_undone in _OPENINGS.rows(ids=[*ids, *survivors]):
                self._undone[survivors.get(member_id) or member_id].append(is_undone)
        unopened = [member_id for member_id in ids if member_id not in self._undone]
        standing = _WITH_STANDING_ENTRIES.rows(ids=unopened) if unopened else ()
        self._too_late = {member_id for [member_id] in standing}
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
        key, *_ = keys = [f"opening {each}" for each in (member_id, *self._former_ids[member_id])]
        if member_id in self._too_late:
            row.count("too_late_to_open")
            return 0
        if not all(self._undone[member_id]) or any(map(self._corrections.numbers_of, keys)):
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
