"""What outstanding points are worth. Each currency keeps a total of its own."""

from collections import Counter

from sqlalchemy import select

from models.base import db
from models.members import Member
from models.program import Category
from services.database.statements import total
from services.program.current import Program
from services.rules.terms import RuleBook

Money = Counter[str]  # minor units by currency


def balances_by_tier(program: Program) -> Counter[str]:
    balances: Counter[str] = Counter()
    for tier, points in db.session.execute(
        select(Member.tier, total(Member.balance)).group_by(Member.tier)
    ):
        balances[program.rule_tier(tier)] += points
    return balances


def reference_place(program: Program, instant: int) -> tuple[int, str] | None:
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
