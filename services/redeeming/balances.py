"""What a member has, and what they could redeem now."""

from dataclasses import dataclass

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
        place = f"{row.business_unit} · {CATEGORY_NAMES[row.category]}"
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
