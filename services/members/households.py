"""Who shares points with whom.

Open reservations keep the split that they were made with, so no change here strands a hold.
Staff reach these through `services.desk.pooling`, which applies their limits.
"""

import secrets

from sqlalchemy import select

from models.audit import Action
from models.base import Document, db
from models.members import AccountStatus, Household, HouseholdRole, Member
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.events import activity
from services.ledger import accounts
from services.members import lookup
from services.program.current import Program, current_program


@transactional
def add(host_id: int, newcomer_id: int, can_redeem: bool, actor: Actor) -> None:
    """Add a member to the host's household. A host who has none becomes a new one's primary."""
    host, household = lock(host_id, newcomer_id)
    newcomer = lookup.by_id(newcomer_id)
    check_joining(current_program(), host, newcomer, household)
    if host.household_id is None:
        formed = Household(name=f"H-{secrets.token_hex(5).upper()}")
        db.session.add(formed)
        db.session.flush()
        _place(host, formed.id, HouseholdRole.PRIMARY, True, actor, "Formed a household")
    role = HouseholdRole.SECONDARY
    _place(newcomer, host.household_id, role, can_redeem, actor, "Joined a household")


def check_joining(
    program: Program, host: Member, newcomer: Member, household: list[Member]
) -> None:
    if newcomer is host:
        raise invalid("member", "Enter another member's card.")
    if newcomer.household_id is not None:
        raise invalid("member", f"{newcomer.label} is already in a household.")
    if AccountStatus.CLOSED in (host.status, newcomer.status):
        raise invalid("member", "A closed account cannot be in a household.")
    most = program.settings.households.max_members
    if len(household) >= most:
        raise invalid("member", f"A household has at most {most} members.")


@transactional
def remove(member_id: int, actor: Actor, reason: str) -> None:
    """If the primary leaves, the oldest account takes over. A household of one is dissolved."""
    reason = bounds.required_reason(reason)
    member, household = lock(member_id)
    if member.household_id is None:
        return
    left_alone, heir = after_leaving(member, household)
    _place(member, None, None, False, actor, "Left the household", reason)
    if left_alone:
        _place(left_alone, None, None, False, actor, "The household was dissolved")
    if heir:
        _place(heir, heir.household_id, HouseholdRole.PRIMARY, True, actor, "Became the primary")


@transactional
def set_privileges(member_id: int, role: str, can_redeem: bool, actor: Actor) -> None:
    member, household = lock(member_id)
    household_id = member.household_id
    if household_id is None:
        raise Refusal(Reason.NO_HOUSEHOLD, "The member is not in a household.")
    if member.household_role == HouseholdRole.PRIMARY:
        if role != HouseholdRole.PRIMARY or not can_redeem:
            why = "The primary can always redeem. Make another member the primary first."
            raise Refusal(Reason.INVALID, why)
    elif role == HouseholdRole.PRIMARY:
        old = next(each for each in household if each.household_role == HouseholdRole.PRIMARY)
        _place(old, household_id, HouseholdRole.SECONDARY, True, actor, "No longer the primary")
        _place(member, household_id, HouseholdRole.PRIMARY, True, actor, "Became the primary")
    elif member.can_redeem != can_redeem:
        title = f"May {'now' if can_redeem else 'no longer'} redeem the household's points"
        _place(member, household_id, HouseholdRole.SECONDARY, can_redeem, actor, title)


def pass_place(member: Member, heir: Member, actor: Actor) -> None:
    """For a merge, with both locked. In one household, the heir gets the better of two places."""
    if (household_id := member.household_id) is None:
        return
    others = [each for each in members_with(member) if each not in (member, heir)]
    role, can_redeem = place_after_merge(member, heir)
    _place(member, None, None, False, actor, "Passed on a place in the household")
    if heir.household_id and not others:
        _place(heir, None, None, False, actor, "The household was dissolved")
    elif (role, can_redeem) != (heir.household_role, heir.can_redeem):
        _place(heir, household_id, role, can_redeem, actor, "Took over a place in the household")


def place_after_merge(member: Member, heir: Member) -> tuple[str | None, bool]:
    roles = {member.household_role, heir.household_role}
    role = next((each for each in HouseholdRole if each in roles), None)
    return role, member.can_redeem or heir.can_redeem


def members_with(member: Member) -> list[Member]:
    """The member's whole household: just them, if they have none."""
    return member.household.members if member.household else [member]


def consequence_of_leaving(member: Member) -> str:
    """What `remove` would do to the others, as a sentence with a space in front; or nothing."""
    left_alone, heir = after_leaving(member, members_with(member))
    if heir:
        return f" {heir.label} becomes the primary, and can redeem the whole pool."
    return " The household is dissolved." if left_alone else ""


def after_leaving(member: Member, household: list[Member]) -> tuple[Member | None, Member | None]:
    """Who would be left alone, and who would become the primary."""
    staying = [each for each in household if each is not member]
    if len(staying) == 1:
        return staying[0], None
    if staying and member.household_role == HouseholdRole.PRIMARY:
        return None, min(staying, key=lambda each: each.id)
    return None, None


def lock(member_id: int, *also: int) -> tuple[Member, list[Member]]:
    """Every change locks the whole household, so two changes cannot pass each other."""
    db.session.flush()
    locked: set[int] = set()
    while True:
        ids, *others = (
            {each.id for each in accounts.with_household(key, locked=False)[1]}
            for key in (member_id, *also)
        )
        if (wanted := ids.union(*others)) <= locked:
            break
        locked |= accounts.lock_all(wanted).keys()
    db.session.expire_all()
    household = db.session.scalars(select(Member).where(Member.id.in_(ids)).order_by(Member.id))
    return lookup.by_id(member_id), list(household)


def _place(
    member: Member,
    household_id: int | None,
    role: str | None,
    can_redeem: bool,
    actor: Actor,
    title: str,
    reason: str | None = None,
) -> None:
    before = _audited(member)
    member.household_by_hand |= household_id != member.household_id
    member.privilege_by_hand = True
    member.household_id, member.household_role, member.can_redeem = household_id, role, can_redeem
    db.session.flush()  # one at a time, as two primaries may not exist even for a moment
    action, after = Action.HOUSEHOLD_CHANGED, _audited(member)
    activity.record_change(
        member.id, actor, action, title, reason=reason, before=before, after=after
    )


def _audited(member: Member) -> Document:
    names = ("household_id", "household_role", "can_redeem")
    return {name: getattr(member, name) for name in names}
