"""The ledger's totals, as reports read them. Use one `Books` inside one snapshot."""

from collections import Counter, defaultdict
from datetime import UTC, date
from functools import cache, cached_property
from operator import attrgetter
from typing import Any

from sqlalchemy import ColumnElement, and_, bindparam, select

from models.base import db
from models.books import ClosedMonth, DayTotal
from models.ledger import Transaction
from services.base import calendar, clock
from services.base.database.statements import Statement, total
from services.base.days import Day
from services.ledger import totals
from services.ledger.totals import Rows, Totals
from services.program.current import Program
from services.reports.periods import Period

Sums = dict[tuple[Any, ...], Counter[str]]


class Books:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.bases: dict[Day, Any] = {}  # `valuation` works each day out once
        self._unfolded: dict[Totals, Rows] = {}

    @cached_property
    def last_transaction(self) -> int:
        return totals.last_transaction()

    def sums(self, period: Period, *keys: str, model: Totals = DayTotal) -> Sums:
        """By the values of `keys`, in their order."""
        names, newer = totals.SUMS[model], attrgetter("booked_on", *keys, *totals.SUMS[model])
        rows = _stored(model, keys).rows(first=period.first, last=period.last)
        for day, *row in map(newer, self._beyond_mark(model)):
            rows += [tuple(row)] if period.first <= day <= period.last else []
        found: Sums = defaultdict(Counter)
        for each in rows:
            found[each[: len(keys)]].update(dict(zip(names, each[len(keys) :], strict=True)))
        return {key: found[key] for key in sorted(found, key=_in_order)}

    def up_to(self, day: Day) -> Counter[str]:
        """The sums of everything that is booked by the end of that day."""
        return self.sums(Period("", day))[()]

    def first_day(self) -> Day | None:
        stored = db.session.scalars(
            select(DayTotal.booked_on).order_by(DayTotal.booked_on).limit(1)
        )
        return min([*stored, *(row.booked_on for row in self._beyond_mark(DayTotal))], default=None)

    def closed_month(self, day: Day) -> ClosedMonth | None:
        """The one with that day in it or, before the first that was stored, the first."""
        query = select(ClosedMonth).where(ClosedMonth.last_day >= day)
        return db.session.scalar(query.order_by(ClosedMonth.last_day).limit(1))

    def _beyond_mark(self, model: Totals) -> Rows:
        if model not in self._unfolded:
            run = totals.mark(), self.last_transaction
            is_empty = run[0] >= run[1]
            rows = [] if is_empty else db.session.execute(totals.from_ledger(model, *run)).all()
            self._unfolded[model] = rows
        return self._unfolded[model]


@cache
def _stored(model: Totals, keys: tuple[str, ...]) -> Statement:
    columns = [getattr(model, key) for key in keys]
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
