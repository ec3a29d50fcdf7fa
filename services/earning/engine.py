"""What a basket earns: one pure function, in exact arithmetic.

A purchase, its preview, a return, an import and the console all come here.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, tzinfo
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from functools import lru_cache

from services.base import calendar, money
from services.earning.baskets import THOUSANDTHS, Basket, Exact, Facts, fold
from services.program.earning_terms import (
    BASE_KINDS,
    WEEKDAYS,
    EarningRule,
    EarningTerms,
    Kind,
    instant_of,
)

_Names = dict[int, tuple[str, str]]  # the sku and category of each line that may earn, by position


class Miss(Enum):
    """Why a rule gave nothing."""

    DISABLED = auto()
    CURRENCY = auto()
    BUSINESS_UNIT = auto()
    ISSUER = auto()
    STORE = auto()
    CHANNEL = auto()
    TOO_EARLY = auto()
    TOO_LATE = auto()
    DAY = auto()
    HOURS = auto()
    TIER = auto()
    TIMES = auto()
    NO_LINE = auto()
    MINIMUM = auto()
    TOO_LITTLE = auto()
    GROUP = auto()


@dataclass(slots=True)
class Outcome:
    rule: EarningRule
    points: int = 0
    miss: Miss | None = None
    lines: frozenset[int] = frozenset()  # the positions of those that match
    short_by: Exact = 0  # of the minimum, in minor units
    lost_to: EarningRule | None = None
    is_capped: bool = False


def earn(basket: Basket, rules: Iterable[EarningRule], facts: Facts, zone: tzinfo) -> list[Outcome]:
    """An outcome for each rule, in the order given."""
    moment = calendar.to_datetime(basket.occurred_at, zone)
    outcomes = [Outcome(rule, miss=_shut_out(rule, basket, facts, moment)) for rule in rules]
    names = {
        position: (fold(line.sku), fold(line.category))
        for position, line in enumerate(basket.lines)
        if not line.barred
    }
    for each in (each for each in outcomes if not each.miss):
        _match(each, basket, names)

    standing = [each for each in outcomes if not each.miss]
    bases = [each for each in standing if each.rule.terms.kind in BASE_KINDS]
    for each in bases:
        _award(each, _base_points(each.rule.terms, basket, each.lines))
    _compete(bases)
    paying = [each for each in bases if each.points]
    others = [each for each in standing if each.rule.terms.kind not in BASE_KINDS]
    for each in others:
        _award(each, _extra_points(each, basket, paying))
    _compete(others)
    return outcomes


def points_of(outcomes: Iterable[Outcome]) -> int:
    return sum(each.points for each in outcomes)


def _shut_out(rule: EarningRule, basket: Basket, facts: Facts, moment: datetime) -> Miss | None:
    """By anything but the lines."""
    terms, zone = rule.terms, moment.tzinfo or UTC
    if not terms.is_active:
        return Miss.DISABLED
    if terms.currency != basket.currency:
        return Miss.CURRENCY
    if terms.business_units and basket.business_unit not in terms.business_units:
        return Miss.BUSINESS_UNIT
    if terms.issuers and basket.issuer_id not in terms.issuers:
        return Miss.ISSUER
    if terms.stores and fold(basket.store) not in _folded(terms.stores):
        return Miss.STORE
    if terms.channels and fold(basket.channel) not in _folded(terms.channels):
        return Miss.CHANNEL
    if terms.starts and basket.occurred_at < instant_of(terms.starts, zone, is_end=False):
        return Miss.TOO_EARLY
    if terms.ends and basket.occurred_at >= instant_of(terms.ends, zone, is_end=True):
        return Miss.TOO_LATE
    if terms.days and WEEKDAYS[moment.weekday()] not in terms.days:
        return Miss.DAY
    if terms.hours and not (basket.has_time and _within(terms.hours, moment.time())):
        return Miss.HOURS
    if terms.tiers and facts.tier not in terms.tiers:
        return Miss.TIER
    if terms.times and facts.times_paid.get(rule.rule_id, 0) >= terms.times:
        return Miss.TIMES
    return None


def _match(outcome: Outcome, basket: Basket, names: _Names) -> None:
    terms = outcome.rule.terms
    is_choosy = terms.skus or terms.categories
    outcome.lines = frozenset(_named(names, terms.skus, terms.categories) if is_choosy else names)
    if terms.except_skus or terms.except_categories:
        outcome.lines -= set(_named(names, terms.except_skus, terms.except_categories))
    if not outcome.lines:
        outcome.miss = Miss.NO_LINE
    elif terms.minimum_spend:
        short_by = _in_minor_units(terms.minimum_spend, terms.currency) - _counted(
            basket, outcome.lines
        )
        if short_by > 0:
            outcome.miss, outcome.short_by = Miss.MINIMUM, short_by


def _named(names: _Names, skus: tuple[str, ...], categories: tuple[str, ...]) -> list[int]:
    by_sku, by_category = _folded(skus), _folded(categories)
    return [at for at, (sku, category) in names.items() if sku in by_sku or category in by_category]


def _base_points(terms: EarningTerms, basket: Basket, lines: Collection[int]) -> int:
    """The lines are added up first, and rounded down once."""
    if terms.kind == Kind.SPEND:
        whole = _counted(basket, lines) // _in_minor_units(terms.per or Decimal(1), terms.currency)
    else:
        quantity = sum(basket.lines[position].quantity for position in lines)
        whole = quantity // _exactly((terms.per or Decimal(1)) * THOUSANDTHS)
    return (terms.points or 0) * whole


def _extra_points(outcome: Outcome, basket: Basket, paying: Sequence[Outcome]) -> int:
    terms = outcome.rule.terms
    if terms.kind == Kind.BONUS:
        return terms.points or 0
    base = sum(
        _capped(each.rule.terms, _base_points(each.rule.terms, basket, each.lines & outcome.lines))
        for each in paying
        if not each.lines.isdisjoint(outcome.lines)
    )
    extra = _exactly(terms.multiplier or Decimal(1)) - 1
    return base * extra.numerator // extra.denominator


def _award(outcome: Outcome, points: int) -> None:
    outcome.points = _capped(outcome.rule.terms, points)
    outcome.is_capped = outcome.points < points
    outcome.miss = None if outcome.points else Miss.TOO_LITTLE


def _compete(outcomes: Sequence[Outcome]) -> None:
    """In each group only the one that gives most pays, and ties go to the lowest id."""
    winners: dict[str | None, Outcome] = {}
    rivals = [each for each in outcomes if each.rule.terms.group and each.points]
    for each in sorted(rivals, key=lambda each: (-each.points, each.rule.rule_id)):
        if (winner := winners.setdefault(each.rule.terms.group, each)) is not each:
            each.points, each.miss, each.lost_to = 0, Miss.GROUP, winner.rule


def _capped(terms: EarningTerms, points: int) -> int:
    return points if terms.max_points is None else min(points, terms.max_points)


def _counted(basket: Basket, lines: Collection[int]) -> Exact:
    return sum(basket.lines[position].amount for position in lines) * basket.counted_share


@lru_cache(maxsize=4096)
def _folded(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(fold, names))


@lru_cache(maxsize=4096)
def _exactly(number: Decimal) -> Exact:
    exact = Fraction(number)
    return exact.numerator if exact.denominator == 1 else exact  # whole numbers are far quicker


@lru_cache(maxsize=4096)
def _in_minor_units(amount: Decimal, currency: str) -> Exact:
    return _exactly(amount.scaleb(money.decimals(currency)))


def _within(hours: str, now: time) -> bool:
    """The hours leave out their end, and may cross midnight."""
    (opens, closes), clock = hours.split("-"), f"{now.hour:02}:{now.minute:02}"
    return opens <= clock < closes if opens < closes else clock >= opens or clock < closes
