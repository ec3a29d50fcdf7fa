"""Rows that look new, but may be about someone who had an opening balance from another list."""

import re
from collections.abc import Iterator

from sqlalchemy import select

from models.ledger import Entry, Transaction, TransactionType
from models.members import Member
from services.base.database.statements import Statement, among, constant
from services.base.refusals import invalid
from services.imports import corrections, finding
from services.imports.headings import IDENTIFIERS
from services.imports.member_batch import Columns
from services.imports.staging import Row, Run, Staging
from services.members.search_terms import fold

_NAMES = ("first_name", "last_name")
_READ = ("id", *IDENTIFIERS, *_NAMES)
_GENERATED_CARD = re.compile(r"6\d{10}")
_OPENED = Statement(
    lambda sql: (
        select(Transaction.import_id, *(getattr(Member, name) for name in _READ))
        .join_from(Member, Entry, Entry.member_id == Member.id)
        .join(Transaction, Transaction.transaction_id == Entry.transaction_id)
        .where(
            among(sql, Member.id, "ids"),
            Member.erased_at.is_(None),
            Transaction.type == constant(TransactionType.OPENING_BALANCE),
            ~corrections.IS_UNDONE,
        )
    )
)


class Twins:
    def __init__(self, new: list[Columns], run: Run, staging: Staging) -> None:
        self._found = finding.find_all({n for row in new for n in _other_identities(row)}).members
        self._opened: dict[int, Columns] = {}
        ids = list({member_id for each in self._found.values() for member_id in each})
        for import_id, *read in _OPENED.rows(ids=ids) if ids else ():
            member = {n: value for n, value in zip(_READ, read, strict=True) if value}
            own = (finding.identity_of({n: member[n]}) for n in IDENTIFIERS if n in member)
            # One who has a row of their own in this file is somebody else.
            is_listed = any(staging.get(finding.file_key(each)) for each in own)
            if not (is_listed or (run.writes and import_id == run.import_id)):
                self._opened[member["id"]] = member

    def check(self, row: Row) -> None:
        """Refuses a likely twin, and counts a possible one."""
        for identity in _other_identities(row.values) if self._opened else ():
            column, _, value = identity.partition(" ")
            for member in filter(None, map(self._opened.get, self._found.get(identity, ()))):
                if _is_likely(row.values, member, column):
                    raise invalid(
                        "loyalty_id",
                        f"Member {member['loyalty_id']} has the {column} {value}, and has had an "
                        "opening balance. If this is them, give the row that loyalty_id. If not, "
                        "load the row without its points first, and then with them.",
                    )
                # A family may share a phone.
                if column != "phone" or not _differ(row.values, member, _NAMES):
                    row.count("may_be_known")


def _other_identities(row: Columns) -> Iterator[str]:
    """What a list with other headings would have known the row's member by."""
    if not row.get("opening_balance") or "account_id" in row:
        return
    for column, other in (("loyalty_id", "external_id"), ("external_id", "loyalty_id")):
        if column in row and (swapped := f"{other} {row[column]}") != row["identity"]:
            yield swapped
    for column in (name for name in IDENTIFIERS if name in row):
        if (identity := finding.identity_of({column: row[column]})) != row["identity"]:
            yield identity


def _is_likely(row: Columns, member: Columns, column: str) -> bool:
    if _differ(row, member, (*_NAMES, "email")):
        return False
    if column == "phone" and _differ(row, member, ("external_id",)):
        return False
    has_its_name = all(name in row and name in member for name in _NAMES)
    came_without_a_card = bool(_GENERATED_CARD.fullmatch(member["loyalty_id"]))
    is_swapped = column in IDENTIFIERS[:2] and row.get(column) != member.get(column)
    return came_without_a_card or (has_its_name and is_swapped)


def _differ(row: Columns, member: Columns, names: tuple[str, ...]) -> bool:
    return any(fold(row[n]) != fold(member[n]) for n in names if n in row and n in member)
