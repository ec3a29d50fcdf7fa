"""What outstanding points are worth. Each currency keeps a total of its own."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import select

from models.base import db
from models.ledger import Entry
from models.members import Member
from models.program import Category
from services.base import clock
from services.base.database.statements import total
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, RuleBook

Money = Counter[str]  # minor units by currency


@dataclass(frozen=True)
class Outstanding:
    points: int
    value: Money
    method: str  # how the value was reached, for the reader


def outstanding(program: Program, before: int | None = None) -> Outstanding:
    """Now, or just before an earlier instant. Either way, by today's rules and tiers."""
    balances, now = balances_by_tier(program, before), clock.now()
    if (place := _reference_place(program, now)) is None:
        return Outstanding(
            balances.total(), Counter(), "No rule is active, so points have no value."
        )
    value, uncovered = value_at(program.rules, place, balances, now)
    method = (
        f"Points are valued as if all were redeemed at {program.merchant_name(place[0])}, under "
        f"today's {CATEGORY_NAMES[place[1]]} rule for each member's tier, with no minimum."
    )
    if uncovered:
        method += f" No rule there covers {program.formats.points(uncovered)}, which are left out."
    return Outstanding(balances.total(), value, method)


def balances_by_tier(program: Program, before: int | None = None) -> Counter[str]:
    sums = select(Member.tier, total(Member.balance)).group_by(Member.tier)
    since = (
        select(Member.tier, total(-Entry.points))
        .join_from(Entry, Member)
        .where(Entry.occurred_at >= (before or 0))
        .group_by(Member.tier)
    )
    balances: Counter[str] = Counter()
    for tier, points in db.session.execute(sums if before is None else sums.union_all(since)):
        balances[program.rule_tier(tier)] += points
    return balances


def _reference_place(program: Program, instant: int) -> tuple[int, str] | None:
    """The first business unit with an active Default rule, or else with one of another category."""
    active = {slot[:2] for slot in program.rules.active_at(instant)}
    places = ((unit, kind) for kind in Category for unit in program.merchant_ids.values())
    return next((place for place in places if place in active), None)


def value_at(
    book: RuleBook, place: tuple[int, str], balances: Counter[str], instant: int
) -> tuple[Money, int]:
    """The value if every point were redeemed there, and the points that no rule there covers."""
    value: Money = Counter()
    uncovered = 0
    for tier, points in balances.items():
        if rule := book.find((*place, tier), instant):
            value[rule.terms.currency] += rule.terms.value_of(points)
        else:
            uncovered += points
    return value, uncovered
