"""Erasing the person behind a closed account. The ledger is never touched."""

from sqlalchemy import ColumnElement, delete, or_, select, update

from models.audit import Action, AuditRow
from models.base import db
from models.desk import Adjustment
from models.events import Delivery
from models.imports import ImportProblem
from models.ledger import Reservation
from models.members import AccountStatus, Activity, Member
from models.partners import MemberSession
from services.base import clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.events import activity
from services.members import lookup, search
from services.redeeming import preferences


@transactional
def erase(member_id: int, actor: Actor) -> None:
    """The card numbers and account id stay, as the ledger's keys. It takes no free-text reason."""
    member = lookup.lock_for_editing(member_id)
    require_closed(member)
    _forget_rejected_rows(member)
    member.first_name = member.last_name = member.phone = member.external_id = None
    member.email = member.email_key = None
    member.email_book, member.erased_at = {}, clock.now()
    preferences.forget(member)
    search.index(member)

    for model, cleared in (
        (Activity, ("detail",)),
        (AuditRow, ("reason", "before", "after")),
        (Adjustment, ("note", "decision_note")),
        (Reservation, ("end_reason", "fulfilment_email_key")),
    ):
        db.session.execute(
            update(model).filter_by(member_id=member_id).values(dict.fromkeys(cleared))
        )
    for stored in (Delivery, MemberSession):
        db.session.execute(delete(stored).filter_by(member_id=member_id))
    activity.record_change(member_id, actor, Action.MEMBER_ERASED, "Personal data erased")


def require_closed(member: Member) -> None:
    if member.status != AccountStatus.CLOSED:
        raise Refusal(Reason.INVALID, "Close the account before erasing it.")


def _forget_rejected_rows(member: Member) -> None:
    cards = [card.loyalty_id for card in member.cards]
    theirs: list[ColumnElement[bool]] = [ImportProblem.loyalty_id.in_(cards)]
    if member.email:
        theirs.append(ImportProblem.reason.icontains(member.email, autoescape=True))
    for problem in db.session.scalars(select(ImportProblem).where(or_(*theirs))):
        problem.cells, problem.reason = [], "The member's personal data was erased."
