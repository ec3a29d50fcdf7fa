"""Closing an account, and erasing the person behind it. The ledger is never touched."""

from sqlalchemy import ColumnElement, delete, or_, select, update

from models.audit import Action, AuditRow
from models.base import db
from models.events import Delivery
from models.imports import ImportProblem
from models.ledger import EntryType, Reservation
from models.members import AccountStatus, Activity, Member
from models.partners import MemberSession
from models.staff import Adjustment
from services import bounds, clock, tokens
from services.actors import Actor
from services.database.transactions import transactional
from services.members import activity, households, lookup, preferences, search
from services.points import accounts, history, redemptions
from services.points.ledger import Journal
from services.program.current import current_program
from services.refusals import Reason, Refusal


@transactional
def close(member_id: int, actor: Actor, reason: str, *, write_off: bool) -> None:
    """Releases every reservation that the member made or gave to, as none could be redeemed."""
    reason = bounds.required_reason(reason)
    households.remove(member_id, actor, reason)
    member = lookup.lock(member_id)
    for reservation in history.open_reservations(member_id):
        why = "An account that it drew on was closed."
        redemptions.release(reservation.token, reservation.member_id, actor, why)
    written_off = member.balance if write_off else 0
    if written_off:
        account, journal = accounts.lock(member_id), Journal(current_program(), actor)
        message = "Written off when the account was closed"
        journal.add(account, EntryType.EXPIRY, -written_off, tokens.new_id(), message=message)
        journal.write()
    before, member.status = member.status, AccountStatus.CLOSED
    if before != AccountStatus.CLOSED or written_off:
        activity.record_change(
            member_id,
            actor,
            Action.MEMBER_CLOSED,
            "Account closed",
            reason=reason,
            before={"status": before},
            after={"status": member.status, "written_off": written_off},
        )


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
