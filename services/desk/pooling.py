"""Changes to a household, measured by the points that someone can newly draw on.

A balance counts whole, even while it is held or its account is suspended, as both soon pass.
"""

from collections.abc import Iterable

from models.desk import Adjustment, AdjustmentKind
from models.members import HouseholdRole, Member
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import acts
from services.desk.acts import Act
from services.desk.limits import Gains, Size
from services.members import households, lookup
from services.program.current import Program

PRIMARY, REDEEMS, CONTRIBUTES = "primary", "redeems", "contributes"


class _HouseholdAct(Act):
    def lock(self, request: Adjustment) -> None:
        households.lock(*filter(None, (request.other_member_id, request.member_id)))


class Join(_HouseholdAct):
    """The member joins the other member's household, in the place that `target` names."""

    kind = AdjustmentKind.JOIN

    def name(self, request: Adjustment) -> str:
        return "Joining a household" + (" to redeem from it" if request.target == REDEEMS else "")

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        host, newcomer = lookup.by_id(request.other_member_id or 0), _member(request)
        household = households.members_with(host)
        households.check_joining(program, host, newcomer, household)
        drawers = [each for each in household if each.household_id is None or draws(each)]
        gains = {str(each.id): _balances([newcomer]) for each in drawers}
        if request.target == REDEEMS:
            gains[str(newcomer.id)] = _balances(household)
        return Size(gains=gains)

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        host_id, newcomer_id = request.other_member_id or 0, request.member_id or 0
        households.add(host_id, newcomer_id, request.target == REDEEMS, requester)


class ChangePlace(_HouseholdAct):
    """`target` is the new place, and the household that it was asked for in."""

    kind = AdjustmentKind.PLACE

    def name(self, request: Adjustment) -> str:
        return {
            PRIMARY: "Becoming the primary",
            REDEEMS: "Gaining the privilege to redeem",
            CONTRIBUTES: "Losing the privilege to redeem",
        }[_place(request)]

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        member = _still_in_household(request)
        if _place(request) == CONTRIBUTES:
            return Size()
        return Size(gains=_gains_pool(member, households.members_with(member)))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        place = _place(request)
        role = HouseholdRole.PRIMARY if place == PRIMARY else HouseholdRole.SECONDARY
        households.set_privileges(request.member_id or 0, role, place != CONTRIBUTES, requester)


class Leave(_HouseholdAct):
    kind = AdjustmentKind.LEAVE

    def name(self, request: Adjustment) -> str:
        return "Leaving a household"

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        return Size(gains=gains_by_leaving(_still_in_household(request)))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        households.remove(request.member_id or 0, requester, request.note or self.name(request))


@transactional
def request_join(host_id: int, newcomer_id: int, can_redeem: bool, actor: Actor) -> Adjustment:
    place = REDEEMS if can_redeem else CONTRIBUTES
    request = Adjustment(member_id=newcomer_id, other_member_id=host_id, target=place)
    return acts.submit(Join(), request, actor)


@transactional
def request_place(member_id: int, place: str, actor: Actor) -> Adjustment:
    target = f"{place} {lookup.by_id(member_id).household_id}"
    return acts.submit(ChangePlace(), Adjustment(member_id=member_id, target=target), actor)


@transactional
def request_leave(member_id: int, reason: str, actor: Actor) -> Adjustment:
    target, note = str(lookup.by_id(member_id).household_id), bounds.required_reason(reason)
    return acts.submit(Leave(), Adjustment(member_id=member_id, target=target, note=note), actor)


def draws(member: Member) -> bool:
    """Whether they may redeem the household's points."""
    return member.can_redeem or member.household_role == HouseholdRole.PRIMARY


def place_of(member: Member) -> str:
    if member.household_role == HouseholdRole.PRIMARY:
        return PRIMARY
    return REDEEMS if member.can_redeem else CONTRIBUTES


def gains_by_leaving(member: Member) -> Gains:
    """An heir who had no privilege gains the pool."""
    household = households.members_with(member)
    _, heir = households.after_leaving(member, household)
    return _gains_pool(heir, [each for each in household if each is not member]) if heir else {}


def _gains_pool(member: Member, household: Iterable[Member]) -> Gains:
    others = (each for each in household if each is not member)
    return {} if draws(member) else {str(member.id): _balances(others)}


def _balances(members: Iterable[Member]) -> dict[str, int]:
    return {f"balance {each.id}": each.balance for each in members}


def _member(request: Adjustment) -> Member:
    return lookup.by_id(request.member_id or 0)


def _place(request: Adjustment) -> str:
    return (request.target or "").split()[0]


def _still_in_household(request: Adjustment) -> Member:
    member = _member(request)
    if member.household_id is None:
        raise Refusal(Reason.NO_HOUSEHOLD, "The member is not in a household.")
    if str(member.household_id) != (request.target or "").split()[-1]:
        raise Refusal(Reason.NO_HOUSEHOLD, "The member has moved to another household since.")
    return member
