"""The figures on the home page."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

from services.base import calendar, clock
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.program.current import Program
from services.reports import reports, valuation
from services.reports.reports import Flow

_MONTHS = 12


@dataclass(frozen=True)
class Month:
    start: date
    flow: Flow
    closing: int


@dataclass(frozen=True)
class Summary:
    outstanding: valuation.Outstanding
    months: list[Month]
    holds: int
    held_points: int
    held_value: Counter[str]


def summary(program: Program) -> Steps[Summary]:
    zone, months = program.zone, list[Month]()
    this_month = calendar.start_of(calendar.day_of(clock.now(), zone).replace(day=1), zone)
    with snapshot():
        outstanding, holds = valuation.outstanding(program), reports.open_holds()
        closing = outstanding.points
        for back in range(_MONTHS):
            yield back / _MONTHS
            start, end = (calendar.add_months(this_month, n - back, zone) for n in (0, 1))
            flow = reports.flow(start, end)
            months.insert(0, Month(calendar.day_of(start, zone), flow, closing))
            closing -= flow.net
    return Summary(
        outstanding,
        months,
        holds=sum(row[1] for row in holds),
        held_points=sum(row[2] for row in holds),
        held_value=Counter({row[0]: row[3] for row in holds}),
    )
