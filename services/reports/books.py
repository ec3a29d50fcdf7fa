"""The ledger's totals, as reports read them. Use one `Books` inside one snapshot."""

from collections import Counter, defaultdict
from datetime import UTC, date
from functools import cache, cached_property
from typing import Any

from sqlalchemy import ColumnElement, and_, bindparam, func, select

from models.base import db
from models.books import ClosedMonth, DayTotal
from models.ledger import Transaction
from services.base import calendar, clock, days
from services.base.database.statements import Statement, total
from services.base.days import Day
from services.ledger import tier_totals, totals
from services.ledger.totals import Rows, Totals
from services.program.current import Program
from services.reports.periods import Period

Sums = dict[tuple[Any, ...], Counter[str]]


MONTH = "month"  # a key for `sums`, beside the totals' own

_LAST_STORED = Statement(select(func.max(DayTotal.booked_on)))


class Books:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.bases: dict[Day, Any] = {}  # `valuation` works each day out once
        self._tails: dict[Totals, Rows] = {}
        self._by_tier: dict[Day, Sums] = {}

    @cached_property
    def unfolded(self) -> totals.Run:
        return totals.unfolded()

    def sums(self, period: Period, *keys: str, model: Totals = DayTotal) -> Sums:
        """By the values of `keys`, in their order."""
        names = totals.SUMS[model]
        rows = _stored(model, keys).rows(first=period.first, last=period.last)
        for row in self.beyond_mark(model):
            if period.first <= row.booked_on <= period.last:
                cells = row._asdict() | {MONTH: days.month_of(row.booked_on)}
                rows.append(tuple(cells[name] for name in (*keys, *names)))
        found: Sums = defaultdict(Counter)
        for each in rows:
            found[each[: len(keys)]].update(dict(zip(names, each[len(keys) :], strict=True)))
        return {key: found[key] for key in sorted(found, key=_in_order)}

    def up_to(self, day: Day) -> Counter[str]:
        """The sums of everything that is booked by the end of that day."""
        whole: Counter[str] = Counter()
        for sums in self._up_to_by_tier(day).values():
            whole.update(sums)
        return whole

    def points_by_tier(self, day: Day) -> Counter[str]:
        """At the end of that day, by the tiers that members have now."""
        points = tier_totals.gained_up_to(day)
        points.update({tier: sums["points"] for [tier], sums in self._up_to_by_tier(day).items()})
        return points

    def has_any_after(self, day: Day) -> bool:
        booked = (_LAST_STORED.one()[0], *(row.booked_on for row in self.beyond_mark(DayTotal)))
        return any(each and each > day for each in booked)

    def first_day(self) -> Day | None:
        stored = db.session.scalars(
            select(DayTotal.booked_on).order_by(DayTotal.booked_on).limit(1)
        )
        return min([*stored, *(row.booked_on for row in self.beyond_mark(DayTotal))], default=None)

    def closed_month(self, day: Day) -> ClosedMonth | None:
        """The one with that day in it or, before the first that was stored, the first."""
        if day > (self.program.closed_through or ""):
            return None
        query = select(ClosedMonth).where(ClosedMonth.last_day >= day)
        return db.session.scalar(query.order_by(ClosedMonth.last_day).limit(1))

    def beyond_mark(self, model: Totals) -> Rows:
        """The totals of the transactions that are not yet folded in."""
        if model not in self._tails:
            self._tails[model] = totals.add_up(model, self.unfolded)
        return self._tails[model]

    def _up_to_by_tier(self, day: Day) -> Sums:
        if day not in self._by_tier:
            self._by_tier[day] = self.sums(Period("", day), "tier")
        return self._by_tier[day]


@cache
def _stored(model: Totals, keys: tuple[str, ...]) -> Statement:
    month = totals.month_of(model.booked_on)
    columns = [month if key == MONTH else getattr(model, key) for key in keys]
    query = select(*columns, *(total(getattr(model, name)) for name in totals.SUMS[model]))
    during = model.booked_on.between(bindparam("first"), bindparam("last"))
    return Statement(query.where(during).group_by(*columns))


def booked_after(day: Day) -> ColumnElement[bool]:
    # In no zone is a day's book open before this, and an index finds the time.
    earliest = calendar.start_of(date.fromisoformat(day), UTC) - 2 * clock.DAY
    return and_(Transaction.recorded_at >= earliest, Transaction.booked_on > day)


def _in_order(key: tuple[Any, ...]) -> tuple[str, ...]:
    """Sorted here, as the two engines would order text differently."""
    return tuple("" if each is None else str(each) for each in key)
