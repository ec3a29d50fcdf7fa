"""Changing a member's tier, measured by what it adds to or takes from their points' worth."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any

from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.members import NO_TIER, Member
from services.base import clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import invalid
from services.desk import acts, pooling
from services.desk.acts import Act
from services.desk.limits import Size
from services.members import households, lookup, profiles
from services.members.profiles import Profile
from services.program.current import Program


class ChangeTier(Act):
    kind = AdjustmentKind.TIER

    def __init__(self, along_with: Mapping[str, Any] | None = None) -> None:
        self._along_with = along_with or {}  # other fields, so that one save is one change

    def name(self, request: Adjustment) -> str:
        return f"Change to tier {request.target}"

    def lock(self, request: Adjustment) -> None:
        households.lock(request.member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        member, tier = lookup.by_id(request.member_id or 0), request.target or ""
        if tier not in program.tiers:
            raise invalid("tier", f"{tier} is not a tier. Use one of {', '.join(program.tiers)}.")
        # The rule of whoever redeems values the whole pool.
        reach = households.members_with(member) if pooling.draws(member) else [member]
        worth = worth_of_change(program, member.tier, tier, sum(each.balance for each in reach))
        return Size(gains={str(member.id): {f"tier {tier}": worth}})

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        changes = {**self._along_with, "tier": request.target}
        profiles.edit(request.member_id or 0, changes, requester)


@transactional
def edit_profile(member_id: int, changes: Mapping[str, Any], actor: Actor) -> Adjustment | None:
    """The other fields are saved at once. Returns the request for a new tier, if there is one."""
    others = {name: value for name, value in changes.items() if name != "tier"}
    request = None
    if (tier := changes.get("tier")) not in (None, lookup.by_id(member_id).tier):
        wanted = Adjustment(member_id=member_id, target=tier)
        request = acts.submit(ChangeTier(others), wanted, actor)
    if request is None or request.state == AdjustmentState.PENDING:
        profiles.edit(member_id, others, actor)
    return request


@transactional
def enrol(profile: Profile, actor: Actor, card: str | None) -> tuple[Member, Adjustment | None]:
    """An unregistered card may have points already, so its tier is a change like any other."""
    if profile.tier in (None, NO_TIER) or not (card and lookup.by_card(card)):
        return profiles.enrol(profile, actor, card), None
    member = profiles.enrol(replace(profile, tier=None), actor, card)
    return member, edit_profile(member.id, {"tier": profile.tier}, actor)


def worth_of_change(program: Program, old_tier: str, new_tier: str, points: int) -> int:
    """In points, where the two tiers' rates differ most: 1,000 points at 25% more make 250."""
    now, most = clock.now(), Fraction(0)
    for place in {slot[:2] for slot in program.rules.active_at(now)}:
        old, new = (
            program.rules.find((*place, program.rule_tier(tier)), now)
            for tier in (old_tier, new_tier)
        )
        if old and new:
            a, b = old.terms, new.terms
            ratio = Fraction(b.amount_minor * a.points, b.points * a.amount_minor)
            most = max(most, abs(ratio - 1) if a.currency == b.currency else Fraction(1))
    return min(ceil(points * most), 2**53)
