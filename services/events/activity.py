"""Lines on a member's timeline that moved no points."""

from models.audit import Action
from models.base import Document
from models.members import Activity, ActivityKind
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.statements import Statement, insert_row
from services.base.database.transactions import transactional
from services.base.refusals import Refusal

REFUSALS_KEPT_FOR = 30 * clock.DAY

_INSERT = Statement(insert_row(Activity))


def add(
    member_id: int, kind: ActivityKind, actor: Actor, title: str, detail: str | None = None
) -> None:
    _INSERT.run(
        member_id=member_id,
        created_at=clock.now(),
        kind=kind.value,
        actor=actor.name,
        title=title,
        detail=detail,
    )


def record_change(
    member_id: int,
    actor: Actor,
    action: Action,
    title: str,
    *,
    reason: str | None = None,
    before: Document | None = None,
    after: Document | None = None,
) -> None:
    """Put a change on the timeline and, unless a partner made it, in the audit log."""
    add(member_id, ActivityKind.CHANGE, actor, title, reason)
    if actor.partner_id is None:
        audit.record(
            actor, action, title, member_id=member_id, reason=reason, before=before, after=after
        )


@transactional
def record_view(member_id: int, actor: Actor) -> None:
    audit.record(actor, Action.MEMBER_VIEWED, member_id=member_id)


@transactional
def record_refusal(member_id: int, actor: Actor, what: str, asked: str, refusal: Refusal) -> None:
    """Call this once the refused work has been rolled back."""
    detail = f"{asked} {refusal.sentence}".strip()[: bounds.MAX_NOTE]
    add(member_id, ActivityKind.REFUSAL, actor, f"{what} refused", detail)
