"""Why a rule gave nothing, in words that a rep can say to a member."""

from calendar import day_name
from datetime import date, datetime
from decimal import Decimal
from math import ceil

from services.base import calendar, money
from services.earning.engine import Miss, Outcome
from services.program.current import Program
from services.program.earning_terms import WEEKDAYS, EarningTerms, Kind
from services.rules.earning_words import either

_PERIODS = {"DAY": " that day", "WEEK": " this week", "MONTH": " this month", "YEAR": " this year"}


def why_nothing(program: Program, outcome: Outcome) -> str | None:
    terms, write = outcome.rule.terms, program.formats
    match outcome.miss:
        case None:
            return None
        case Miss.DISABLED:
            return "The rule was disabled"
        case Miss.CURRENCY:
            return f"Only for purchases in {terms.currency}"
        case Miss.BUSINESS_UNIT:
            return f"Only at {either(map(program.name_of, terms.business_units))}"
        case Miss.ISSUER:
            return f"Only from {either(map(program.name_of, terms.issuers))}"
        case Miss.STORE:
            return f"Only at store {either(terms.stores)}"
        case Miss.CHANNEL:
            return f"Only through {either(terms.channels)}"
        case Miss.TOO_EARLY:
            return f"It starts on {_bound(program, terms.starts)}"
        case Miss.TOO_LATE:
            return f"It ended on {_bound(program, terms.ends)}"
        case Miss.DAY:
            return f"Only on {either(day_name[WEEKDAYS.index(day)] for day in terms.days)}"
        case Miss.HOURS:
            return f"Only from {(terms.hours or '').replace('-', ' to ')}"
        case Miss.TIER:
            return f"Only for the tier {either(map(program.tier_name, terms.tiers))}"
        case Miss.TIMES:
            often = "" if terms.times == 1 else f" {terms.times} times"
            return f"Already had it{often}{_PERIODS.get(terms.every, '')}"
        case Miss.NO_LINE:
            wanted = (*terms.categories, *terms.skus)
            return (
                f"Only on {either(wanted)}, and none that counts was bought"
                if wanted
                else "Nothing bought counts"
            )
        case Miss.MINIMUM:
            short = write.money(ceil(outcome.short_by), terms.currency)
            minimum = money.to_minor(terms.minimum_spend or Decimal(0), terms.currency) or 0
            return f"{short} short of the {write.money(minimum, terms.currency)} minimum"
        case Miss.TOO_LITTLE:
            return _too_little(terms)
        case Miss.GROUP:
            winner = outcome.lost_to.terms.name if outcome.lost_to else ""
            return f"“{winner}” paid instead, as only the best of a group does"


def _too_little(terms: EarningTerms) -> str:
    if terms.kind == Kind.MULTIPLIER:
        return "Too few base points to multiply"
    return f"Too little {'spent' if terms.kind == Kind.SPEND else 'bought'} to earn anything"


def _bound(program: Program, bound: date | datetime | None) -> str:
    if isinstance(bound, datetime):
        return program.formats.moment(calendar.to_instant(bound.replace(tzinfo=program.zone)))
    return program.formats.day(bound) if bound else ""
