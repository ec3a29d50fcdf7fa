"""The figures on the home page."""

from collections import Counter
from dataclasses import dataclass
from datetime import date

from sqlalchemy import select

from models.base import db
from models.members import Member
from models.partners import Partner
from services import calendar, clock
from services.database.transactions import snapshot
from services.points import reports, valuation
from services.points.reports import Flow
from services.program.current import Program
from services.progress import Steps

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


def setup_steps(program: Program) -> dict[str, bool]:
    """Whether each thing that a working program needs is there."""
    has_partner, has_member = db.session.execute(
        select(select(Partner.id).exists(), select(Member.id).exists())
    ).one()
    return {
        "business_units": bool(program.merchant_ids),
        "issuers": bool(program.reward_codes),
        "redeemers": any(each.redemptions for each in program.settings.redeemers),
        "rules": bool(program.rules.active_at(clock.now())),
        "partners": has_partner,
        "members": has_member,
    }
