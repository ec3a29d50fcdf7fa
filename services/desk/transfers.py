"""Giving a member's points to another, at their request."""

from dataclasses import dataclass

from models.audit import Action
from models.desk import Adjustment, AdjustmentKind
from services.base import bounds, clock, days
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.base.days import Day
from services.base.refusals import invalid
from services.desk import acts
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.ledger import accounts
from services.ledger.lifetimes import Lifetime
from services.members import lookup
from services.program.current import Program
from services.redeeming import transfers
from services.redeeming.transfers import Transfer


@dataclass(frozen=True)
class Preview:
    left: int  # the giver's balance
    needs_approval: str | None  # why
    owed: int  # by the receiver, which the points repay first
    idle_limit: Day | None  # the receiver's, if it is sooner than the giver's


class Give(Act):
    kind, audited_as = AdjustmentKind.TRANSFER, Action.POINTS_TRANSFERRED

    def name(self, request: Adjustment) -> str:
        return "Transfer"

    def lock(self, request: Adjustment) -> None:
        accounts.lock_all({request.member_id or 0, request.other_member_id or 0})

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        transfer = _transfer_of(request)
        transfers.check(program, request.member_id or 0, transfer, requester)
        return acts.hands_over(request, request.other_member_id, transfer.points)

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        made = transfers.record(program, request.member_id or 0, _transfer_of(request), requester)
        request.transaction_id = made.transaction_id


def preview(program: Program, giver_id: int, to_id: int, points: int, actor: Actor) -> Preview:
    request = _request(giver_id, to_id, points)
    with snapshot():
        both = accounts.read_all([giver_id, to_id])
        own, theirs = (Lifetime(program.settings.expiry, both[i]).limit for i in (giver_id, to_id))
        if theirs < days.of(clock.now(), program.zone):  # the service does not say why
            raise invalid(
                "to_loyalty_id",
                "This member has been inactive for so long that the points would expire at once. "
                "They need a purchase or a reward first.",
            )
        left = transfers.check(program, giver_id, _transfer_of(request), actor).balance
        waits = acts.why_it_waits(program, Give(), request, actor)
        return Preview(left, waits, both[to_id].owed, theirs if theirs < own else None)


@transactional
def request_transfer(
    giver_id: int, to_id: int, points: int, note: str | None, key: str, actor: Actor
) -> Adjustment:
    request = _request(giver_id, to_id, points)
    request.note = bounds.optional_text(note, "note", bounds.MAX_NOTE)
    return acts.submit(Give(), request, actor, key)


def _request(giver_id: int, to_id: int, points: int) -> Adjustment:
    return Adjustment(member_id=giver_id, other_member_id=to_id, contents={"points": points})


def _transfer_of(request: Adjustment) -> Transfer:
    card = lookup.by_id(request.other_member_id or 0).loyalty_id
    return Transfer(card, (request.contents or {})["points"], channel=CHANNEL)
