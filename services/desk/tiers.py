"""Granting a member a tier, measured by what it adds to or takes from their points' worth."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.members import NO_TIER, Member
from services.base import clock, days
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import invalid
from services.desk import acts, pooling
from services.desk.acts import Act
from services.desk.limits import Gains, Size
from services.events import activity
from services.ledger import accounts
from services.members import households, lookup, profiles, tier_changes, tiers
from services.members.profiles import Profile
from services.program.current import Program, current_program


class ChangeTier(Act):
    kind = AdjustmentKind.TIER

    def __init__(self, along_with: Mapping[str, Any] | None = None) -> None:
        self._along_with = along_with or {}  # other fields, so that one save is one change

    def name(self, request: Adjustment) -> str:
        return f"Change to tier {request.target}"

    def lock(self, request: Adjustment) -> None:
        households.lock(request.member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        member_id, now = request.member_id or 0, clock.now()
        tier, until = request.target or "", _last_day(request)
        _check(program, tier, until)
        account = accounts.read_all([member_id])[member_id]
        changed = replace(account, tier=tier, tier_until=until)
        before, after = (tiers.standing_of(program, e, now).tier for e in (account, changed))
        # A grant counts even behind an earned tier, which it may outlast. So does a new last day.
        granted = NO_TIER if tier == account.tier else tiers.granted(program, account, now)[0]
        worth = max(
            worth_to(program, member_id, before, after),
            worth_to(program, member_id, granted, tier),
        )
        return Size(gains=gains_by_tier(member_id, tier, worth))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        member, until = lookup.lock_for_editing(request.member_id or 0), _last_day(request)
        member.current_tier = member.current_tier or member.tier  # what the review compares with
        if until != member.tier_until:
            lasts = f"lasts through {program.formats.day(until)}" if until else "has no last day"
            activity.record_change(
                member.id,
                requester,
                Action.MEMBER_EDITED,
                f"The granted tier {lasts}",
                before={"tier_until": member.tier_until},
                after={"tier_until": until},
            )
            member.tier_until = until
        db.session.flush()
        profiles.edit(member.id, {**self._along_with, "tier": request.target}, requester)
        tier_changes.review([member.id])


@transactional
def grant(member_id: int, tier: str, until: Day | None, actor: Actor) -> Adjustment | None:
    """Returns None if the member has just that already."""
    member = lookup.by_id(member_id)
    if (tier, until) == (member.tier, member.tier_until):
        return None
    request = Adjustment(member_id=member_id, target=tier)
    if until:
        request.contents = {"until": until}
        request.summary = f"Through {current_program().formats.day(until)}"
    return acts.submit(ChangeTier(), request, actor)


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


def gains_by_tier(member_id: int, tier: str, worth: int) -> Gains:
    return {str(member_id): {f"tier {tier}": worth}}


def worth_to(program: Program, member_id: int, old_tier: str, new_tier: str) -> int:
    """The rule of whoever redeems values the whole pool."""
    member = lookup.by_id(member_id)
    reach = households.members_with(member) if pooling.draws(member) else [member]
    return worth_of_change(program, old_tier, new_tier, sum(each.balance for each in reach))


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


def _last_day(request: Adjustment) -> Day | None:
    return (request.contents or {}).get("until")


def _check(program: Program, tier: str, until: Day | None) -> None:
    if tier not in program.tiers:
        raise invalid("tier", f"{tier} is not a tier. Use one of {', '.join(program.tiers)}.")
    if until and tier == NO_TIER:
        raise invalid("until", "Only a tier has a last day. Choose one, or clear the day.")
    if until and until < days.of(clock.now(), program.zone):
        raise invalid("until", f"The last day, {program.formats.day(until)}, has passed.")
