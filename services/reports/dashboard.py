"""The figures on the home page."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date

from sqlalchemy import bindparam, func, select

from models.ledger import Reservation, ReservationState
from services.base import clock, days
from services.base.database.statements import Statement, constant, total
from services.base.database.transactions import snapshot
from services.base.progress import Steps
from services.program.current import Program
from services.reports import liability, valuation
from services.reports.books import MONTH, Books
from services.reports.periods import Period

_MONTHS = 12
_HOLDS = Statement(
    select(
        Reservation.currency,
        *(func.count(), total(Reservation.points), total(Reservation.value_minor)),
    )
    .where(Reservation.state == constant(ReservationState.OPEN))
    .where(Reservation.expires_at > bindparam("now"))
    .group_by(Reservation.currency)
)


@dataclass(frozen=True)
class Month:
    start: date
    issued: int
    redeemed: int
    expired: int  # or written off
    voids: int
    closing: int


@dataclass(frozen=True)
class Summary:
    outstanding: valuation.Basis
    months: list[Month]
    holds: int
    held_points: int
    held_value: Counter[str]


def summary(program: Program) -> Steps[Summary]:
    today = days.of(clock.now(), program.zone)
    yield 0
    with snapshot(replica=True):
        books = Books(program)
        outstanding, months = valuation.at_end_of(books, today), _months(books, today)
        holds = _HOLDS.rows(now=clock.now())
    return Summary(
        outstanding,
        months,
        holds=sum(row[1] for row in holds),
        held_points=sum(row[2] for row in holds),
        held_value=Counter({row[0]: row[3] for row in holds}),
    )


def _months(books: Books, today: days.Day) -> list[Month]:
    this_month = days.first_of(days.month_of(today))
    starts = [days.months_after(this_month, 1 + n - _MONTHS) for n in range(_MONTHS)]
    moved: dict[days.Month, Counter[str]] = defaultdict(Counter)
    year = books.sums(Period(starts[0], today), MONTH, "type", "voided_type")
    for (month, kind, voided), sums in year.items():
        for line, _, points in liability.posted(kind, voided, sums):
            moved[month][line] += points
    closing = books.up_to(today)["points"] - sum(lines.total() for lines in moved.values())
    months = []
    for start in starts:
        lines = moved[days.month_of(start)]
        closing += lines.total()
        gone = -lines["Expired"] - lines["Written off"]
        figures = (lines["Issued"], -lines["Redeemed"], gone, lines[liability.VOIDS], closing)
        months.append(Month(date.fromisoformat(start), *figures))
    return months
