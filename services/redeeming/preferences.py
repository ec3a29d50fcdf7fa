"""A member's redemption preference. The ledger raises its notifications."""

from models.audit import Action
from models.base import Document
from models.events import EventType
from models.members import AccountStatus, Member, PreferenceStatus
from services.base import clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.events import activity
from services.events.outbox import Outbox
from services.members import lookup
from services.program.current import Program

VOUCHER = "VOUCHER"


def as_published(member: Member) -> Document:
    """The fields that partners and webhooks both see; empty if there is no preference."""
    if member.preference_threshold is None:
        return {}
    return {
        "redemptionType": VOUCHER,
        "thresholdPoints": member.preference_threshold,
        "tierLabel": member.preference_label,
        "status": member.preference_status,
        "createdAt": member.preference_created_at,
        "updatedAt": member.preference_updated_at,
    }


def require_eligible(member: Member) -> None:
    if member.status == AccountStatus.UNREGISTERED:
        raise Refusal(Reason.GHOST, "The member must register before setting a preference.")
    if member.status != AccountStatus.ACTIVE:
        raise Refusal(Reason.ACCOUNT_NOT_ACTIVE, f"The account is {member.status}.")


def require_supported(kind: object) -> None:
    if kind != VOUCHER:
        raise Refusal(Reason.UNSUPPORTED_PREFERENCE, "The only redemption type is VOUCHER.")


@transactional
def put(
    program: Program, member_id: int, kind: object, threshold: int | None, status: str, actor: Actor
) -> Document:
    program.require_feature("redemption_preference")
    member = lookup.lock(member_id)
    require_eligible(member)
    require_supported(kind)
    thresholds = program.settings.preference_thresholds
    label = next((label for label, points in thresholds.items() if points == threshold), None)
    if label is None or threshold is None:
        offered = ", ".join(map(str, thresholds.values())) or "none"
        why = f"The threshold must be one of the program's: {offered}."
        raise Refusal(Reason.UNKNOWN_THRESHOLD, why, "threshold")
    if status not in list(PreferenceStatus):
        raise invalid("status", "status must be ACTIVE or PAUSED.")

    before, now = as_published(member), clock.now()
    # Sending the same again arms nothing, so a retry cannot cause a second notification.
    changed = (member.preference_threshold, member.preference_status) != (threshold, status)
    member.preference_armed = member.preference_armed or changed
    member.preference_threshold, member.preference_label = threshold, label
    member.preference_status, member.preference_updated_at = status, now
    member.preference_created_at = member.preference_created_at or now
    if changed:
        points = program.formats.points(threshold)
        _record(member, actor, f"Preference set to {label}, {points}, {status.lower()}", before)
    _announce(program, member, "UPSERT", as_published(member))
    return as_published(member)


@transactional
def remove(program: Program, member_id: int, actor: Actor) -> None:
    program.require_feature("redemption_preference")
    member = lookup.lock(member_id)
    if not (before := as_published(member)):
        raise Refusal(Reason.NO_PREFERENCE, "The member has no redemption preference.")
    forget(member)
    _record(member, actor, "Preference removed", before)
    _announce(program, member, "DELETE", before)


def forget(member: Member) -> None:
    member.preference_threshold = member.preference_label = member.preference_status = None
    member.preference_created_at = member.preference_updated_at = None
    member.preference_armed = False


def _record(member: Member, actor: Actor, title: str, before: Document) -> None:
    shown = ("thresholdPoints", "status")
    before, after = ({k: each.get(k) for k in shown} for each in (before, as_published(member)))
    action = Action.MEMBER_PREFERENCE_CHANGED
    activity.record_change(member.id, actor, action, title, before=before, after=after)


def _announce(program: Program, member: Member, event_type: str, preference: Document) -> None:
    outbox = Outbox(program, clock.now())
    outbox.add(EventType.REDEMPTION_PREFERENCE, member, eventType=event_type, **preference)
    outbox.write()
