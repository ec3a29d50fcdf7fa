"""The members who match some filters, in a chosen order.

Balances and activity have no index, which every reward would have to update. So a list reads the
members a stretch of ids at a time: by enrolment until its page is full, and otherwise to the end.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Label, Row, SQLColumnExpression, func, select, tuple_

from models.base import db
from models.members import NO_TIER, Member
from services.base import bounds, calendar, days
from services.base.database.statements import total
from services.base.progress import Steps
from services.base.refusals import invalid
from services.ledger import last_days
from services.program.current import Program

PAGE = 50
STRETCH = 20_000
SOON = 30  # the days ahead that count as expiring, where no filter says

_MOST_DAYS = 3650
_TIER = func.coalesce(Member.current_tier, Member.tier)
_IDLE_SINCE = func.coalesce(Member.last_activity_at, Member.created_at)
_SHOWN = (
    *(Member.account_id, Member.loyalty_id, Member.first_name, Member.last_name),
    *(Member.email, Member.phone, Member.external_id),
    *(Member.status, _TIER.label("tier"), Member.balance, Member.last_activity_at),
)

Line = Row[*tuple[Any, ...]]


class Order(StrEnum):
    NEWEST = "newest"
    OLDEST = "oldest"
    MOST_POINTS = "most_points"
    FEWEST_POINTS = "fewest_points"
    LATELY_ACTIVE = "lately_active"
    LONGEST_INACTIVE = "longest_inactive"
    MOST_EXPIRING = "most_expiring"


class Place(NamedTuple):
    """Where a member comes in an order. Lower places come first."""

    rank: int
    member_id: int


class Page(NamedTuple):
    lines: Sequence[Line]
    next: Place | None  # pass as `after`


class Count(NamedTuple):
    members: int
    points: int


@dataclass(frozen=True)
class Filters:
    status: str | None = None
    tier: str | None = None
    min_balance: int | None = None
    max_balance: int | None = None
    # In days, so that a bookmark stays useful.
    active_within: int | None = None
    inactive_for: int | None = None
    expiring_within: int | None = None

    def __post_init__(self) -> None:
        for name in ("min_balance", "max_balance"):
            if not 0 <= (getattr(self, name) or 0) <= bounds.MAX_ID:
                raise invalid(name, "No balance is below zero, or has that many digits.")
        for name in ("active_within", "inactive_for", "expiring_within"):
            if not 0 <= (getattr(self, name) or 0) <= _MOST_DAYS:
                raise invalid(name, f"Enter a number of days from 0 to {_MOST_DAYS}.")
        if self.max_balance is not None and self.max_balance < (self.min_balance or 0):
            raise invalid("max_balance", "This is below the lowest balance that you asked for.")

    def in_words(self, program: Program) -> str:
        def some_days(count: int) -> str:
            return f"{count} day{'' if count == 1 else 's'}"

        number = program.formats.number
        phrases: list[tuple[str, Any, Any]] = [
            ("status {}", self.status, str),
            ("tier {}", self.tier, program.tier_name),
            ("a balance of {} or more", self.min_balance, number),
            ("a balance of {} or less", self.max_balance, number),
            ("activity within {}", self.active_within, some_days),
            ("no activity for {}", self.inactive_for, some_days),
            ("points that expire within {}", self.expiring_within, some_days),
        ]
        said = [text.format(write(value)) for text, value, write in phrases if value is not None]
        said[-2:] = [" and ".join(said[-2:])] if said else []
        return f"Members with {', '.join(said)}" if said else "All members"


class MemberList:
    """As of the day of `now`. Erased members, and those merged into another, are never in it."""

    def __init__(
        self, program: Program, filters: Filters, now: int, order: Order = Order.NEWEST
    ) -> None:
        self.filters, self._program, self._order = filters, program, order
        self._today = calendar.day_of(now, program.zone)
        ahead = SOON if filters.expiring_within is None else filters.expiring_within
        self.expiring_by = days.after(self._today.isoformat(), ahead)
        self.is_about_expiry = filters.expiring_within is not None or order is Order.MOST_EXPIRING
        self._conditions = list(self._matching())

    def page(self, after: Place | None) -> Steps[Page]:
        """It yields only if it needs more than one stretch."""
        rank, best = self._rank(), list[Place]()
        query = select(rank, Member.id).where(*self._conditions)
        sort: list[SQLColumnExpression[int]] = [rank, Member.id]
        if is_by_id := self._order in (Order.NEWEST, Order.OLDEST):
            sort = [Member.id.desc() if self._order is Order.NEWEST else Member.id]
        elif after:
            query = query.where(tuple_(rank, Member.id) > after)
        query = query.order_by(*sort).limit(PAGE + 1)
        start = after.member_id if after and is_by_id else None
        for share, stretch in _stretches(start, backwards=self._order is Order.NEWEST):
            if share:
                yield share
            found = (Place(*row) for row in db.session.execute(query.where(stretch)))
            best = sorted([*best, *found])[: PAGE + 1]
            if is_by_id and len(best) > PAGE:
                break
        lines = self.lines([each.member_id for each in best[:PAGE]], expiring=self.is_about_expiry)
        return Page(lines, best[PAGE - 1] if len(best) > PAGE else None)

    def count(self) -> Steps[Count]:
        query = select(func.count(), total(Member.balance)).where(*self._conditions)
        count = Count(0, 0)
        for share, stretch in _stretches():
            yield share
            members, points = db.session.execute(query.where(stretch)).one()
            count = Count(count.members + members, count.points + points)
        return count

    def ids_after(self, member_id: int, size: int) -> Iterator[tuple[Sequence[int], int]]:
        """By enrolment, in batches that may be empty, each with the id that it has read up to."""
        query = select(Member.id).where(*self._conditions).order_by(Member.id).limit(size)
        last_id = _last_id()
        while member_id < last_id:
            end = min(member_id + STRETCH, last_id)
            ids = db.session.scalars(query.where(Member.id.between(member_id + 1, end))).all()
            yield ids, (member_id := ids[-1] if len(ids) == size else end)

    def ids_in_order(self, size: int) -> Iterator[list[int]]:
        """In batches. They are sorted in a scratch file, so that memory stays flat."""
        query = select(self._rank(), Member.id).where(*self._conditions)
        with closing(sqlite3.connect("")) as scratch:
            scratch.execute("CREATE TABLE places (rank, id)")
            for _, stretch in _stretches():
                found = db.session.execute(query.where(stretch))
                scratch.executemany("INSERT INTO places VALUES (?, ?)", map(tuple, found))
            ordered = scratch.execute("SELECT id FROM places ORDER BY rank, id")
            while batch := ordered.fetchmany(size):
                yield [member_id for [member_id] in batch]

    def lines(self, ids: Sequence[int], *, expiring: bool) -> list[Line]:
        query = select(Member.id, *_SHOWN).where(Member.id.in_(ids))
        if expiring:
            query = query.add_columns(self._expiring().label("expiring"))
        by_id = {line.id: line for line in db.session.execute(query)}
        return [by_id[each] for each in ids]

    def _matching(self) -> Iterator[ColumnElement[bool]]:
        wanted = self.filters
        yield Member.erased_at.is_(None)
        yield Member.merged_into_id.is_(None)
        if wanted.status:
            yield Member.status == wanted.status
        if wanted.tier == NO_TIER:  # as is anyone whose tier was retired
            yield _TIER.not_in(self._program.settings.tiers)
        elif wanted.tier:
            yield _TIER.in_([wanted.tier])
        if wanted.min_balance is not None:
            yield Member.balance >= wanted.min_balance
        if wanted.max_balance is not None:
            yield Member.balance <= wanted.max_balance
        if wanted.active_within is not None:
            yield Member.last_activity_at >= self._days_ago(wanted.active_within)
        if wanted.inactive_for is not None:
            yield self._days_ago(wanted.inactive_for) > _IDLE_SINCE
        if wanted.expiring_within is not None:
            yield self._expiring() > 0

    def _rank(self) -> Label[int]:
        return Label("rank", self._sort_key())

    def _sort_key(self) -> SQLColumnExpression[int]:
        match self._order:
            case Order.NEWEST:
                return -Member.id
            case Order.OLDEST:
                return Member.id
            case Order.MOST_POINTS:
                return -Member.balance
            case Order.FEWEST_POINTS:
                return Member.balance
            case Order.LATELY_ACTIVE:
                return -func.coalesce(Member.last_activity_at, -bounds.MAX_ID)
            case Order.LONGEST_INACTIVE:
                return _IDLE_SINCE
            case Order.MOST_EXPIRING:
                return -self._expiring()

    def _expiring(self) -> ColumnElement[int]:
        return last_days.points_due_by(self._program.settings.expiry, self.expiring_by)

    def _days_ago(self, count: int) -> int:
        return calendar.start_of(self._today - timedelta(days=count), self._program.zone)


def _stretches(
    past: int | None = None, *, backwards: bool = False
) -> Iterator[tuple[float, ColumnElement[bool]]]:
    """Of the ids beyond `past`. Each comes with the share of them that went before it."""
    ids = range(1, _last_id() + 1)
    if past is not None:
        ids = ids[: max(past - 1, 0)] if backwards else ids[max(past, 0) :]
    ids = ids[::-1] if backwards else ids
    for done in range(0, len(ids), STRETCH):
        stretch = ids[done : done + STRETCH]
        low, high = sorted((stretch[0], stretch[-1]))
        yield done / len(ids), Member.id.between(low, high)


def _last_id() -> int:
    return db.session.scalar(select(func.max(Member.id))) or 0
