"""Closing an account."""

from models.audit import Action
from models.members import AccountStatus
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.events import activity
from services.ledger import accounts, write_offs
from services.ledger.journal import Journal
from services.members import households, lookup
from services.program.current import current_program
from services.redeeming import holds, redemptions


@transactional
def close(member_id: int, actor: Actor, reason: str, *, write_off: bool) -> None:
    """Releases every reservation that the member made or gave to, as none could be redeemed."""
    reason = bounds.required_reason(reason)
    households.remove(member_id, actor, reason)
    member = lookup.lock(member_id)
    for reservation in holds.open_reservations(member_id):
        why = "An account that it drew on was closed."
        redemptions.release(reservation.token, reservation.member_id, actor, why)
    written_off = member.balance if write_off else 0
    if written_off:
        account, journal = accounts.lock(member_id), Journal(current_program(), actor)
        write_offs.add_for_closing(journal, account)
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
