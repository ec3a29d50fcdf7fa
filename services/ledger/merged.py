"""Following the pointer that a merge leaves.

History keeps the merged account's ids. Each of its lots, even a spent one, goes on as a lot of the
survivor, in the same order. So one number, `merged_lots_after`, maps them all.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

from sqlalchemy import ColumnElement, bindparam, func, literal_column, select
from sqlalchemy.orm import aliased

from models.members import Member
from services.base.database.statements import Statement, among

LOTS_EACH = 2**32  # a lot's id is its member's id times this, plus its number
SURVIVOR_ID = func.coalesce(Member.merged_into_id, Member.id)

_SURVIVOR = Statement(select(SURVIVOR_ID).where(Member.id == bindparam("id")))
_FORMER = Statement(
    lambda sql: (
        select(Member.id, Member.merged_into_id, Member.merged_lots_after, Member.lot_count)
        .add_columns(Member.account_id)
        .where(among(sql, Member.merged_into_id, "ids"))
        .order_by(Member.id)
    )
)


class Survivor(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def has_merged(self) -> bool: ...


class Former(NamedTuple):
    """An account that was merged away."""

    id: int
    into_id: int
    lots_after: int
    lot_count: int
    account_id: str

    def successor(self, lot_id: int) -> int:
        return self.into_id * LOTS_EACH + self.lots_after + lot_id % LOTS_EACH

    def predecessor(self, lot_id: int) -> int | None:
        number = lot_id % LOTS_EACH - self.lots_after
        return self.id * LOTS_EACH + number if 0 < number <= self.lot_count else None


def into(member_ids: Collection[int]) -> list[Former]:
    return [Former(*row) for row in _FORMER.rows(ids=list(member_ids))] if member_ids else []


def ids_into(member_ids: Collection[int]) -> defaultdict[int, list[int]]:
    """By survivor."""
    found = defaultdict(list)
    for each in into(member_ids):
        found[each.into_id].append(each.id)
    return found


def formers_of(*members: Survivor) -> list[Former]:
    """It costs no statement unless one of them has been in a merge."""
    return into({each.id for each in members if each.has_merged})


def ids_of(member: Survivor) -> list[int]:
    """Every id that the member's history is under, their own first."""
    return [member.id, *(each.id for each in formers_of(member))]


def ids_with(member_id: int) -> list[int]:
    """The same, from any one of them."""
    ids = [key for [key] in _SURVIVOR.rows(id=member_id)]
    return ids + [each.id for each in into(ids)]


def are_one(member_id: int, other_id: int) -> bool:
    return member_id == other_id or other_id in ids_with(member_id)


def survivor_of(member_id: Any) -> ColumnElement[int]:
    member = aliased(Member)
    pointer = select(member.merged_into_id).where(member.id == member_id).correlate_except(member)
    return func.coalesce(pointer.scalar_subquery(), member_id)


def differ(member_id: Any, other_id: Any) -> ColumnElement[bool]:
    """Only ids that are not equal are looked up."""
    is_other: ColumnElement[bool] = member_id.is_distinct_from(other_id)
    return is_other & survivor_of(member_id).is_distinct_from(survivor_of(other_id))


def present_lot(row: Any) -> ColumnElement[int]:
    """The id that the lot of an entry, or of an allocation, has now."""
    member = aliased(Member)
    step = (member.merged_into_id - member.id) * literal_column(str(LOTS_EACH))
    moved = select(step + member.merged_lots_after).where(member.id == row.member_id)
    by = func.coalesce(moved.correlate_except(member).scalar_subquery(), literal_column("0"))
    lot_id: ColumnElement[int] = row.lot_id + by
    return lot_id
