"""An earning rule in words: as a sentence, and term by term."""

from calendar import day_name
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal

from services.base import money
from services.program.current import Program
from services.program.earning_terms import WEEKDAYS, EarningTerms, Kind, instant_of

KIND_NAMES: dict[str, str] = {
    Kind.SPEND: "Points for money spent",
    Kind.UNITS: "Points for units bought",
    Kind.MULTIPLIER: "Multiply the base points",
    Kind.BONUS: "A fixed bonus",
}
DAY_NAMES = dict(zip(WEEKDAYS, day_name, strict=True))
_NAMES_SAID = 6


def in_words(program: Program, terms: EarningTerms) -> str:
    """Such as "500 bonus points on a purchase of $100.00 or more, once a week for each member"."""
    parts = [
        _gives(program, terms),
        terms.business_units and f"at {either(map(program.name_of, terms.business_units))}",
        terms.stores and f"in store {either(terms.stores)}",
        terms.issuers and f"from {either(map(program.name_of, terms.issuers))}",
        terms.channels and f"through {either(terms.channels)}",
        terms.tiers and f"for members in tier {either(map(program.tier_name, terms.tiers))}",
        when(terms),
        dates(program, terms),
        terms.max_points and f"up to {program.formats.points(terms.max_points)} a purchase",
        terms.times and f"{_how_often(program, terms)} for each member",
        terms.group and f"if it is the best of the group “{terms.group}”",
    ]
    return ", ".join(part for part in parts if isinstance(part, str) and part)


def when(terms: EarningTerms) -> str:
    days = [f"{name}s" for day, name in DAY_NAMES.items() if day in terms.days]
    on = f"on {_joined(days, 'and')}" if days else ""
    return f"{on} from {terms.hours.replace('-', ' to ')}".strip() if terms.hours else on


def dates(program: Program, terms: EarningTerms) -> str:
    starts, ends = _bound(program, terms.starts), _bound(program, terms.ends)
    if starts and ends:
        return f"on {starts}" if starts == ends else f"from {starts} to {ends}"
    return f"from {starts}" if starts else f"until {ends}" if ends else ""


def describe(program: Program, terms: EarningTerms) -> dict[str, str]:
    write = program.formats
    if terms.kind == Kind.SPEND:
        per = amount(program, terms.per, terms.currency)
    else:
        per = _units(program, terms.per) if terms.per else ""
    described = {
        "Name": terms.name,
        "Status": terms.status.title(),
        "Kind": KIND_NAMES[terms.kind],
        "Currency": terms.currency,
        "Points": terms.points and write.points(terms.points),
        "For each": per,
        "Multiplier": terms.multiplier and f"×{write.number(terms.multiplier)}",
        "Categories": ", ".join(terms.categories),
        "Skus": ", ".join(terms.skus),
        "Except categories": ", ".join(terms.except_categories),
        "Except skus": ", ".join(terms.except_skus),
        "Minimum spend": amount(program, terms.minimum_spend, terms.currency),
        "Starts": _bound(program, terms.starts),
        "Ends": _bound(program, terms.ends),
        "Days": ", ".join(DAY_NAMES[day] for day in terms.days),
        "Hours": terms.hours,
        "Business units": ", ".join(map(program.name_of, terms.business_units)),
        "Issuers": ", ".join(map(program.name_of, terms.issuers)),
        "Stores": ", ".join(terms.stores),
        "Channels": ", ".join(terms.channels),
        "Tiers": ", ".join(f"Tier {program.tier_name(tier)}" for tier in terms.tiers),
        "Cap per purchase": terms.max_points and write.points(terms.max_points),
        "For each member": terms.times and _how_often(program, terms).capitalize(),
        "Group": terms.group,
    }
    return {label: str(text or "None") for label, text in described.items()}


def amount(program: Program, value: Decimal | None, currency: str) -> str:
    return program.formats.money(money.to_minor(value, currency) or 0, currency) if value else ""


def either(names: Iterable[str]) -> str:
    if len(said := list(names)) > _NAMES_SAID:
        said[_NAMES_SAID - 1 :] = [f"{len(said) - _NAMES_SAID + 1:,} others"]
    return _joined(said, "or")


def _joined(names: list[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]


def _gives(program: Program, terms: EarningTerms) -> str:
    """Goods are spelt as the tills send them: staff who copied a nicer name would match nothing."""
    write, wanted = program.formats, (*terms.categories, *terms.skus)
    barred = (*terms.except_categories, *terms.except_skus)
    goods = either(wanted) if wanted else "anything" if barred else ""
    goods += f" except {either(barred)}" if barred else ""
    points = write.points(terms.points or 0)
    minimum = amount(program, terms.minimum_spend, terms.currency)
    if terms.kind == Kind.BONUS:
        bonus = points.replace(" point", " bonus point")
        if minimum:
            return f"{bonus} for spending {minimum} or more" + (goods and f" on {goods}")
        return f"{bonus} for " + (f"buying {goods}" if goods else "a purchase")
    if terms.kind == Kind.SPEND:
        per = amount(program, terms.per, terms.currency)
        words = f"{points} for each {per} spent" + (goods and f" on {goods}")
    elif terms.kind == Kind.UNITS:
        per = "unit" if terms.per in (None, 1) else _units(program, terms.per or Decimal(1))
        words = f"{points} for each {per} " + (f"of {goods}" if goods else "bought")
    else:
        times = write.number(terms.multiplier or 1)
        words = f"{times} times the base points" + (goods and f" on {goods}")
    return words + (minimum and f", with a spend of {minimum} or more" + (goods and " on those"))


def _units(program: Program, quantity: Decimal) -> str:
    return f"{program.formats.number(quantity)} {'unit' if quantity == 1 else 'units'}"


def _how_often(program: Program, terms: EarningTerms) -> str:
    times = terms.times or 0
    often = {1: "once", 2: "twice"}.get(times, f"{program.formats.number(times)} times")
    return f"{often} in all" if terms.every == "EVER" else f"{often} a {terms.every.lower()}"


def _bound(program: Program, bound: date | datetime | None) -> str:
    if not isinstance(bound, datetime):
        return program.formats.day(bound) if bound else ""
    moment = program.formats.moment(instant_of(bound, program.zone, is_end=False))
    return f"{moment} and {bound.second} s" if bound.second else moment
