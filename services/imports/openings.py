"""Opening balances. An account gets one, unless an undo has freed it.

Accounts that were merged each keep their own turn, and the survivor gets the points.
"""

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
        select(Entry.member_id, Transaction.import_key, Transaction.import_id)
        .add_columns(corrections.IS_UNDONE)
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


def _key(member_id: int) -> str:
    return f"opening {member_id}"


class Openings:
    def __init__(self, listed: Collection[Columns], run: Run) -> None:
        self._run = run
        self._today = days.of(clock.now(), run.program.zone)
        self._former_ids = merged.ids_into([each["id"] for each in listed if each["has_merged"]])
        survivors = {n: into_id for into_id, ids in self._former_ids.items() for n in ids}
        self._standing: dict[str, int | None] = {}  # the import that gave each, by its key
        self._undone: set[str] = set()
        opened, freed = set(), set()
        ids = [member["id"] for member in listed if member["entry_count"]]
        found = _OPENINGS.rows(ids=[*ids, *survivors]) if ids else ()
        for member_id, key, import_id, is_undone in found:
            opened.add(survivor_id := survivors.get(member_id) or member_id)
            if is_undone:
                freed.add(survivor_id)
                self._undone.add(key or _key(member_id))
            else:
                self._standing[key or _key(member_id)] = import_id
        unopened = [member_id for member_id in ids if member_id not in opened]
        standing = _WITH_STANDING_ENTRIES.rows(ids=unopened) if unopened else ()
        self._too_late = {member_id for [member_id] in standing}
        self._corrections = Corrections(freed, run)
        self._credits: list[tuple[Columns, int, str | None, str | None]] = []

    def give(self, row: Row, member: Columns, former_id: int | None) -> None:
        """Sets the row's points. A new member has no id until the batch is written.

        `former_id` is the merged account that the row is about, if it is about one.
        """
        points, last_day = row.values.get("opening_balance", 0), row.values.get("expires_on")
        if points and (member.get("entry_count") or former_id):
            points = self._still_due(row, member["id"], _key(former_id or member["id"]), points)
        if points:
            row.points = points
            self._credits.append((member, points, last_day, _key(former_id) if former_id else None))
            if last_day and last_day < self._today:
                row.count("past_last_day")

    def _still_due(self, row: Row, member_id: int, key: str, points: int) -> int:
        if member_id in self._too_late:
            row.count("too_late_to_open")
            return 0
        if self._has_had_one(row, member_id, key):
            row.count("opened_before")
            return 0
        if self._former_ids[member_id]:  # several rows can name one merged account
            self._run.overlay[key] = True
        leftovers = [
            each
            for each in self._corrections.of(member_id)
            if each.type == TransactionType.OPENING_BALANCE
        ]
        if kept := min(self._corrections.available(leftovers), points):
            self._corrections.count(leftovers, key, points, kept)
            row.count("left_by_undo", kept)
        return points - kept

    def _has_had_one(self, row: Row, member_id: int, key: str) -> bool:
        keys = [_key(each) for each in (member_id, *self._former_ids[member_id])]
        if key in self._standing or self._corrections.numbers_of(key):
            return True
        if len(keys) > 1 and self._run.overlay.get(key):
            return True
        # An export, which names account ids, has all the merged accounts' points in one balance.
        if key in self._undone and "account_id" not in row.values:
            return False
        earlier = (n for n in keys if n in self._standing and not self._is_of_this_run(n))
        return any(earlier) or any(map(self._corrections.numbers_of, keys))

    def _is_of_this_run(self, key: str) -> bool:
        return self._run.writes and self._standing[key] == self._run.import_id

    def write(self) -> None:
        opened = accounts.lock_all({member["id"] for member, *_ in self._credits})
        journal = Journal(self._run.program, self._run.actor)
        for member, points, last_day, key in self._credits:
            account, kind = opened[member["id"]], TransactionType.OPENING_BALANCE
            posting = journal.begin(kind, account, import_id=self._run.import_id, import_key=key)
            posting.credit(account, points, last_day)
        journal.write()
        self._corrections.write()
