"""A manager's extension of a last day. Its points count as moved, since they would have gone."""

from models.audit import Action
from models.desk import Adjustment, AdjustmentKind
from services.base import bounds
from services.base.actors import Actor, Permission
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import Reason, Refusal
from services.desk import acts
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.ledger import accounts, extensions
from services.program.current import Program


class Extend(Act):
    """`target` is the last day that the points have now."""

    kind, audited_as = AdjustmentKind.EXTENSION, Action.POINTS_EXTENDED

    def name(self, request: Adjustment) -> str:
        return "Extension"

    def lock(self, request: Adjustment) -> None:
        accounts.lock(request.member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        points = extensions.check(program, *_wanted(request), requester).points
        return acts.hands_over(request, request.member_id, points)

    def describe(self, program: Program, request: Adjustment, requester: Actor) -> str:
        _, due, until = _wanted(request)
        return f"From {program.formats.day(due)} to {program.formats.day(until)}"

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        made = extensions.extend(program, *_wanted(request), requester, CHANNEL)
        request.transaction_id = made.transaction_id


@transactional
def request_extension(
    member_id: int, due: Day, until: Day, reason: str, key: str, actor: Actor
) -> Adjustment:
    if not actor.can(Permission.MANAGE):
        raise Refusal(Reason.FORBIDDEN, "Only a manager extends a last day.")
    note = bounds.required_reason(reason)
    request = Adjustment(member_id=member_id, target=due, contents={"until": until}, note=note)
    return acts.submit(Extend(), request, actor, key)


def _wanted(request: Adjustment) -> tuple[int, Day, Day]:
    return request.member_id or 0, request.target or "", (request.contents or {})["until"]
