"""What a member has, and what they could redeem now."""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from models.program import Category
from services.access.sessions import Session
from services.base import clock
from services.base.refusals import Refusal
from services.ledger import accounts
from services.ledger.accounts import Account
from services.members import tiers
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, Terms
from services.redeeming import contributions, reservations
from services.redeeming.contributions import Pool
from services.rules import coverage


@dataclass(frozen=True)
class Standing:
    member: Account
    household: list[Account]
    pool: Pool

    @property
    def shared_available(self) -> int:
        """The household's pool, whether or not this member may draw on it."""
        return Pool.of_household(self.household).available


@dataclass(frozen=True)
class Option:
    place: str
    terms: Terms | None
    points: int
    obstacle: str | None


class Range(NamedTuple):
    """Both are 0 when the member cannot redeem. There are no terms when no rule applies."""

    least: int = 0
    most: int = 0
    terms: Terms | None = None


def standing_of(member_id: int) -> Standing:
    """Read inside a snapshot, or a redemption could fall between the balance and the holds."""
    member, household = accounts.with_household(member_id, locked=False)
    accounts.load_standing(household, clock.now())
    return Standing(member, household, Pool.open_to(member, household))


def obstacle(program: Program, standing: Standing) -> str | None:
    """Why the member can redeem nothing anywhere, if that is so."""
    try:
        program.require_feature("adhoc_redemption")
        contributions.require_eligible(standing.member, [])
        if standing.member.draws_on_household:
            contributions.require_known_logic(program)
    except Refusal as refusal:
        return refusal.sentence
    return None


def options(program: Program, standing: Standing) -> list[Option]:
    """The most that the member could reserve in each place that offers a redemption."""
    now, member, write = clock.now(), standing.member, program.formats
    room = reservations.allowance_left(program, member, now, standing.pool.available)
    tier, found = tiers.standing_of(program, member, now).tier, []
    for row in coverage.grid(program, now):
        if not row.redemptions:
            continue
        place = f"{program.name_of(row.business_unit)} · {CATEGORY_NAMES[row.category]}"
        rule = row.rules[tier]
        if rule is None:
            found.append(Option(place, None, 0, "No rule applies"))
            continue
        terms = rule.terms
        points = terms.most_redeemable(
            room, reservations.points_today(program, member.id, terms, now)
        )
        if points:
            why = None
        elif standing.pool.available < terms.smallest:
            short = write.number(terms.smallest - standing.pool.available)
            why = f"{short} short of the minimum, {write.number(terms.smallest)}"
        elif room < terms.smallest:
            why = "Open holds use up the allowance"
        else:
            why = "Today's cap is reached"
        found.append(Option(place, terms, points, why))
    return found


def redeemable(
    program: Program, standing: Standing, session: Session, tier: str, business_unit: str | None
) -> Range:
    """What this member session could reserve under the Default rule: there, or at the first."""
    unit = business_unit or next(iter(program.merchant_ids), None)
    now, member = clock.now(), standing.member
    slot = (program.require_business_unit(unit), Category.DEFAULT, tier) if unit else None
    if not (rule := slot and program.rules.find(slot, now)):
        return Range()
    presented = copy(member)  # the household's totals go by the current card
    accounts.present_card(presented, session.card)
    if not session.has_strong_identifier or obstacle(program, replace(standing, member=presented)):
        return Range(terms=rule.terms)
    most = rule.terms.most_redeemable(
        reservations.allowance_left(program, member, now, standing.pool.available),
        reservations.points_today(program, member.id, rule.terms, now),
    )
    return Range(rule.terms.smallest if most else 0, most, rule.terms)
