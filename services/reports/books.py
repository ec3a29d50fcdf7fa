"""The ledger's totals, as reports read them. Use one `Books` inside one snapshot."""

from collections import Counter, defaultdict
from datetime import UTC, date
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, and_, select

from models.base import db
from models.books import ClosedMonth, DayTotal
from models.ledger import Transaction
from services.base import calendar, clock
from services.base.database.statements import total
from services.base.days import Day
from services.ledger import totals
from services.ledger.totals import Rows, Totals
from services.program.current import Program
from services.reports.periods import Period

Sums = dict[tuple[Any, ...], Counter[str]]


class Books:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._unfolded: dict[Totals, Rows] = {}

    @cached_property
    def last_transaction(self) -> int:
        return totals.last_transaction()

    def sums(self, period: Period, *keys: str, model: Totals = DayTotal) -> Sums:
        """By the values of `keys`, in their order."""
        columns, names = [getattr(model, key) for key in keys], totals.SUMS[model]
        query = select(*columns, *(total(getattr(model, name)).label(name) for name in names))
        stored = db.session.execute(
            query.where(model.booked_on.between(*period)).group_by(*columns)
        )
        newer = (row for row in self._beyond_mark(model) if period[0] <= row.booked_on <= period[1])
        found: Sums = defaultdict(Counter)
        for row in (*stored, *newer):
            found[tuple(getattr(row, key) for key in keys)].update(
                {name: getattr(row, name) for name in names}
            )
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
            query = totals.from_ledger(model, totals.mark(), self.last_transaction)
            self._unfolded[model] = db.session.execute(query).all()
        return self._unfolded[model]


def booked_after(day: Day) -> ColumnElement[bool]:
    # In no zone is a day's book open before this, and an index finds the time.
    earliest = calendar.start_of(date.fromisoformat(day), UTC) - 2 * clock.DAY
    return and_(Transaction.recorded_at >= earliest, Transaction.booked_on > day)


def _in_order(key: tuple[Any, ...]) -> tuple[str, ...]:
    """Sorted here, as the two engines would order text differently."""
    return tuple("" if each is None else str(each) for each in key)
