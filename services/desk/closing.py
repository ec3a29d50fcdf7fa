"""Closing an account. Its points count as a deduction, as nobody can spend them afterwards."""

from sqlalchemy import update

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind
from models.members import AccountStatus
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.desk import acts, limits, pooling
from services.desk.acts import Act
from services.desk.limits import Size
from services.events import activity
from services.ledger import accounts, write_offs
from services.ledger.journal import Journal
from services.members import households, lookup
from services.program.current import Program, current_program
from services.redeeming import holds, redemptions

_WRITE_OFF = "write-off"


class Close(Act):
    kind = AdjustmentKind.CLOSE

    def name(self, request: Adjustment) -> str:
        return "Closing and write-off" if request.target == _WRITE_OFF else "Closing an account"

    def lock(self, request: Adjustment) -> None:
        households.lock(request.member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        member = lookup.by_id(request.member_id or 0)
        if member.status == AccountStatus.CLOSED and request.target != _WRITE_OFF:
            return Size()
        return Size(-member.balance, member.balance, pooling.gains_by_leaving(member))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        member_id, reason = request.member_id or 0, request.note or self.name(request)
        write_off = request.target == _WRITE_OFF
        request.transaction_id = close(member_id, requester, reason, write_off=write_off)
        if request.charged:  # for the same points as any earlier closing that left them there
            db.session.execute(
                update(Adjustment)
                .filter_by(kind=self.kind, member_id=member_id, transaction_id=None)
                .where(Adjustment.id != request.id, Adjustment.charged > 0)
                .values(charged=0)
            )


@transactional
def request_close(member_id: int, actor: Actor, reason: str, *, write_off: bool) -> Adjustment:
    target, note = _WRITE_OFF if write_off else None, bounds.required_reason(reason)
    return acts.submit(Close(), Adjustment(member_id=member_id, target=target, note=note), actor)


def why_it_waits(program: Program, member_id: int, actor: Actor) -> str | None:
    size = Close().measure(program, Adjustment(member_id=member_id, target=_WRITE_OFF), actor)
    return limits.why_not_alone(program, size, actor)


@transactional
def close(member_id: int, actor: Actor, reason: str, *, write_off: bool) -> str | None:
    """With no check of limits. Returns the write-off's transaction id, if there is one.

    Releases every reservation that the member made or gave to, as none could be redeemed.
    """
    reason = bounds.required_reason(reason)
    households.remove(member_id, actor, reason)
    member = lookup.lock(member_id)
    for reservation in holds.open_reservations(member.id):
        why = "An account that it drew on was closed."
        redemptions.release(reservation.token, reservation.member_id, actor, why)
    written_off, transaction_id = member.balance if write_off else 0, None
    if written_off:
        account, journal = accounts.lock(member_id), Journal(current_program(), actor)
        transaction_id = write_offs.add_for_closing(journal, account)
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
    return transaction_id
