"""Notes that staff leave on a member's timeline."""

from models.audit import Action
from models.members import ActivityKind
from services.base import audit, bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.events import activity
from services.members import lookup


@transactional
def add(member_id: int, text: str, actor: Actor) -> None:
    text = bounds.required_text(text, "note", bounds.MAX_NOTE)
    lookup.lock_for_editing(member_id)
    activity.add(member_id, ActivityKind.NOTE, actor, "Note", text)
    audit.record(actor, Action.MEMBER_NOTE_ADDED, member_id=member_id, after={"note": text})
