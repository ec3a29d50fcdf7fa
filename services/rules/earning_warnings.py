"""Valid earning rules that are probably mistakes: they can never pay, or they pay too much."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor

from services.base import calendar, clock, money
from services.program.current import Program
from services.program.earning_terms import BASE_KINDS, EarningTerms, Kind
from services.rules.earning_validation import known_names
from services.rules.earning_words import amount, either

_LISTS = ("business_units", "issuers", "stores", "channels", "tiers", "days")
_GOODS = ("skus", "categories", "except_skus", "except_categories")
_CHEAP_ITEM = 100  # minor units. A rule that goes by items cannot know their prices.


def before_saving(program: Program, rule_id: int, terms: EarningTerms) -> list[str]:
    """What someone must confirm."""
    found = list(_stops_earning(program, rule_id, terms))
    if terms.is_active and terms.window(program.zone)[1] <= clock.now():
        found.append("Its end has passed, so it cannot pay on a new purchase.")
    return found + at_any_time(program, rule_id, terms)


def at_any_time(program: Program, rule_id: int, terms: EarningTerms) -> list[str]:
    """Without regard to today, as a program file may hold rules for history."""
    if not terms.is_active:
        return []
    others = _others(program, rule_id)
    never = [f"It can never pay, as {why}." for why in _obstacles(program, rule_id, terms, others)]
    rivals = list(others.values())
    return [*never, *_near_groups(terms, rivals), *_excesses(program, terms, rivals)]


def point_value(program: Program, currency: str) -> Fraction | None:
    """In minor units, by the most generous redemption rule in that currency."""
    rules = (each.terms for each in program.rules.active_at(clock.now()).values())
    return max(
        (
            Fraction(each.amount_minor, each.points)
            for each in rules
            if each.currency == currency and not program.is_retired(each)
        ),
        default=None,
    )


def _others(program: Program, rule_id: int) -> dict[int, EarningTerms]:
    rules = program.earning.at(clock.now())
    return {r.rule_id: r.terms for r in rules if r.rule_id != rule_id and r.terms.is_active}


def _stops_earning(program: Program, rule_id: int, terms: EarningTerms) -> Iterator[str]:
    def is_base(each: EarningTerms, currency: str) -> bool:
        is_live = each.is_active and each.window(program.zone)[1] > clock.now()
        return is_live and each.kind in BASE_KINDS and each.currency == currency

    for stored in (r.terms for r in program.earning.at(clock.now()) if r.rule_id == rule_id):
        after = [terms, *_others(program, rule_id).values()]
        if is_base(stored, code := stored.currency) and not any(is_base(r, code) for r in after):
            yield f"No rule would be left to give base points on purchases in {code}."


def _obstacles(
    program: Program, rule_id: int, terms: EarningTerms, others: dict[int, EarningTerms]
) -> Iterator[str]:
    selling = {each.id for each in program.settings.issuers if each.purchases}
    if terms.issuers and selling.isdisjoint(terms.issuers):
        yield f"purchases are switched off for {either(terms.issuers)}"
    elif not selling:
        yield "no issuer takes purchases yet: switch that on under Settings, Issuers"
    for key in ("business_units", "tiers"):
        if (names := getattr(terms, key)) and {*names}.isdisjoint(known_names(program)[key]):
            yield f"it is only for {either(names)}, now retired"
    if _all_is_barred(program, terms):
        yield "everything that it is for is also excepted, here or in the program's settings"
    if not _has_a_moment(program, terms):
        yield "its days and hours do not come round between its start and its end"
    if terms.kind == Kind.MULTIPLIER and not _bases_beside(program, terms, list(others.values())):
        yield f"no base rule in {terms.currency} pays on the same purchases, so it multiplies 0"
    for other_id, other in others.items():
        if _always_beats(program, other, terms, wins_ties=rule_id < 0 or other_id < rule_id):
            yield f"“{other.name}”, in the same group, always gives at least as much"


def _near_groups(terms: EarningTerms, others: Sequence[EarningTerms]) -> Iterator[str]:
    groups, own = {each.group for each in others if each.group}, terms.group or ""
    for group in sorted(groups) if own not in groups else ():
        if group.casefold() == own.casefold():
            yield f"The group “{own}” is not the group “{group}”, so a rule of each would pay."


def _all_is_barred(program: Program, terms: EarningTerms) -> bool:
    settings = program.settings.earning
    skus = _folded(terms.skus) - _folded([*terms.except_skus, *settings.except_skus])
    barred = _folded([*terms.except_categories, *settings.except_categories])
    return bool(terms.skus or terms.categories) and not (skus or _folded(terms.categories) - barred)


def _has_a_moment(program: Program, terms: EarningTerms) -> bool:
    starts, ends = terms.window(program.zone)
    if ends - starts > 8 * clock.DAY:
        return True
    days = (calendar.day_of(starts, program.zone) + timedelta(days=n) for n in range(10))
    return any(terms.minutes_on(day, program.zone, (starts, ends)) for day in days)


def _bases_beside(
    program: Program, terms: EarningTerms, others: Sequence[EarningTerms]
) -> list[EarningTerms]:
    """The base rules that could pay on a purchase that this rule is open to."""

    def overlaps(other: EarningTerms) -> bool:
        starts, ends = zip(terms.window(program.zone), other.window(program.zone), strict=True)
        pairs = [(_folded(getattr(terms, k)), _folded(getattr(other, k))) for k in _LISTS]
        if not (terms.skus or other.skus):  # a line has one category
            pairs.append((_folded(terms.categories), _folded(other.categories)))
            if terms.categories and pairs[-1][0] <= _folded(other.except_categories):
                return False
        return (
            max(starts) < min(ends)
            and all(mine & theirs for mine, theirs in pairs if mine and theirs)
            and not terms.minutes().isdisjoint(other.minutes())
        )

    same = (each for each in others if each.currency == terms.currency)
    return [each for each in same if each.kind in BASE_KINDS and overlaps(each)]


def _always_beats(
    program: Program, other: EarningTerms, terms: EarningTerms, *, wins_ties: bool
) -> bool:
    alike = ("group", "kind", "currency", "per", *_GOODS)
    if not terms.group or any(getattr(other, key) != getattr(terms, key) for key in alike):
        return False
    (starts, ends), (since, until) = terms.window(program.zone), other.window(program.zone)
    lists = [(_folded(getattr(terms, k)), _folded(getattr(other, k))) for k in _LISTS]
    mine, theirs = (each.multiplier or each.points or 0 for each in (terms, other))
    return (
        (theirs > mine or (theirs == mine and wins_ties))
        and not (other.times or other.max_points)
        and (other.minimum_spend or 0) <= (terms.minimum_spend or 0)
        and since <= starts
        and ends <= until
        and terms.minutes() <= other.minutes()
        and all(not wide or (narrow and narrow <= wide) for narrow, wide in lists)
    )


def _excesses(
    program: Program, terms: EarningTerms, others: Sequence[EarningTerms]
) -> Iterator[str]:
    write, most = program.formats, program.settings.limits.max_reward
    if (least := _capped(terms, terms.points or 0)) > most:
        yield (
            f"It gives {write.points(least)} or more, and a purchase that earns more than "
            f"{write.number(most)} is refused."
        )
    if (value := point_value(program, terms.currency)) is None:
        return

    def earns(points: int) -> str:
        return f"{write.points(points)}, worth {write.money(floor(points * value), terms.currency)}"

    minimum = _minor(terms, terms.minimum_spend)
    bases = _bases_beside(program, terms, others) if terms.kind != Kind.BONUS else []
    for spent, points in _examples(terms, bases, minimum):
        if points * value > spent:
            price = amount(program, money.to_decimal(spent, terms.currency), terms.currency)
            yield f"It pays more than a purchase is worth: {price} could earn {earns(points)}."
            return
    if minimum or terms.kind in (Kind.SPEND, Kind.MULTIPLIER):
        return
    if terms.kind == Kind.BONUS and not (terms.skus or terms.categories):
        if least * value > 1:
            yield (
                f"It can pay more than a purchase is worth: with no minimum spend, the smallest "
                f"one earns {earns(least)}."
            )
    elif least * value > _CHEAP_ITEM * Fraction(terms.per or 1):
        bought = "one item" if terms.per in (None, 1) else f"{write.number(terms.per or 1)} units"
        yield (
            f"It pays more than a purchase is worth, unless {bought} will cost more than what "
            f"that earns: {earns(least)}."
        )


def _examples(
    terms: EarningTerms, bases: Sequence[EarningTerms], minimum: int
) -> Iterator[tuple[int, int]]:
    """Small purchases in minor units, each with the points that it could earn."""
    by_spend = [each for each in bases if each.kind == Kind.SPEND]

    def base_points(rule: EarningTerms, spent: int) -> int:
        return _capped(rule, spent // _minor(rule, rule.per) * (rule.points or 0))

    if terms.kind == Kind.SPEND:
        per = _minor(terms, terms.per)
        spent = max(-(-minimum // per), 1) * per
        yield spent, base_points(terms, spent)
    elif terms.kind != Kind.MULTIPLIER and minimum:
        yield minimum, _capped(terms, terms.points or 0)
    for base in by_spend if terms.kind in (Kind.SPEND, Kind.MULTIPLIER) else ():
        pers = [_minor(each, each.per) for each in (base, terms)]
        spent = max(minimum, _minor(base, base.minimum_spend), 10 * max(pers))
        points = base_points(base, spent)
        if terms.multiplier:
            yield spent, points + _capped(terms, int(points * (terms.multiplier - 1)))
        elif not terms.group or terms.group != base.group:
            yield spent, points + base_points(terms, spent)


def _capped(terms: EarningTerms, points: int) -> int:
    return min(points, terms.max_points or points)


def _minor(terms: EarningTerms, value: Decimal | None) -> int:
    return money.to_minor(value or Decimal(0), terms.currency) or 0


def _folded(names: Sequence[str]) -> set[str]:
    return {name.casefold() for name in names}
