"""Something that staff do to points: at once within their limits, and otherwise on approval.

Whoever lets an act through is charged for it, under a lock on their user row. To add a kind, define
its `Act`, list it in `adjustments.ACTS`, and pass its requests to `submit`.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from sqlalchemy import select

from models.audit import Action
from models.base import Document, db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.members import Member
from services.access import users
from services.base import audit, bounds, clock, tokens
from services.base.actors import Actor
from services.base.refusals import Reason, Refusal
from services.desk import limits
from services.desk.limits import Size
from services.program.current import Program, current_program

CHANNEL = "CONSOLE"


class Act(ABC):
    kind: ClassVar[AdjustmentKind]
    audited_as: ClassVar[Action | None] = None  # None if the service that it calls writes the row
    # What tells one request from another. While one waits, the same again is refused.
    known_by: ClassVar[tuple[str, ...]] = ("member_id", "other_member_id", "target")
    may_repeat: ClassVar[bool] = False
    outlives_a_merge: ClassVar[bool] = False  # whether it still means the same, for the survivor

    @abstractmethod
    def name(self, request: Adjustment) -> str:
        """Such as "Deduction". It holds no personal data."""

    def lock(self, request: Adjustment) -> None:  # noqa: B027 - one of a fixed size needs none
        """Hold still whatever `measure` reads."""

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        """Its size now. Refuses one that cannot be done, and changes nothing."""
        return Size(request.points, request.largest, request.gains or {})

    def describe(self, program: Program, request: Adjustment, requester: Actor) -> str | None:
        """Its summary, once `measure` has accepted it."""
        return request.summary

    @abstractmethod
    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        """It is in the requester's name, and passes every check as of now."""

    def give_back(self, undone: Adjustment, request: Adjustment) -> None:
        limits.give_back(undone, request.points)

    def on_waiting(self, request: Adjustment) -> None:  # noqa: B027
        pass

    def on_declined(self, request: Adjustment) -> None:  # noqa: B027
        pass


def submit(act: Act, request: Adjustment, actor: Actor, key: str | None = None) -> Adjustment:
    """Call it in a transaction. `key` identifies the form, so that sending it twice acts once."""
    assert actor.user_id is not None
    users.lock(actor.user_id)
    request.kind, request.requested_by_id = act.kind, actor.user_id
    request.request_key = bounds.required_text(key or tokens.new_id(), "request_key")
    if earlier := db.session.scalar(select(Adjustment).filter_by(request_key=request.request_key)):
        compared = ("kind", "contents", *act.known_by)
        if any(getattr(earlier, name) != getattr(request, name) for name in compared):
            raise Refusal(
                Reason.KEY_REUSED,
                "This form was already sent, with other values. "
                "Check the timeline, then send again.",
            )
        return earlier

    lock(act, request)
    program = current_program()
    size = act.measure(program, request, actor)
    why = limits.why_not_alone(program, size, actor)
    if why and not act.may_repeat:
        _refuse_if_waiting(act, request)
    request.state, request.created_at = AdjustmentState.PENDING, clock.now()
    request.summary = act.describe(program, request, actor)
    note_size(request, size)
    db.session.add(request)
    db.session.flush()
    if why:
        act.on_waiting(request)
        record(act, request, actor, Action.APPROVAL_REQUESTED, request.note)
    else:
        let_through(program, act, request, size, actor)
    return request


def lock(act: Act, request: Adjustment) -> None:
    act.lock(request)
    if act.outlives_a_merge or request.member_id is None:
        return
    theirs = Member.id.in_([request.member_id, request.other_member_id])
    gone = select(Member.loyalty_id).where(theirs, Member.merged_into_id.is_not(None))
    if card := db.session.scalar(gone):
        why = f"Card {card} has been merged into another account since, so this must be asked anew."
        raise Refusal(Reason.INVALID, why)


def why_it_waits(program: Program, act: Act, request: Adjustment, actor: Actor) -> str | None:
    """What `submit` would decide."""
    return limits.why_not_alone(program, act.measure(program, request, actor), actor)


def let_through(
    program: Program, act: Act, request: Adjustment, size: Size, decider: Actor
) -> None:
    requester = Actor.of(request.requested_by)
    undone = size.undoes if limits.is_own_mistake(program, size, decider) else None
    note_size(request, size)
    request.state, request.decided_at = AdjustmentState.DONE, clock.now()
    request.charged_to_id, request.time_zone = decider.user_id, program.zone.key
    request.charged = 0 if undone else abs(size.points)
    if decider.user_id != requester.user_id:
        request.decided_by_id = decider.user_id
    if undone:
        act.give_back(undone, request)
    db.session.flush()
    act.carry_out(program, request, requester)
    if act.audited_as:
        record(act, request, requester, act.audited_as, request.note)


def hands_over(request: Adjustment, member_id: int | None, points: int) -> Size:
    """Each request is a source of its own, so that a day's acts for one member add up."""
    return Size(gains={str(member_id): {request.request_key or tokens.new_id(): points}})


def title(program: Program, act: Act, request: Adjustment) -> str:
    """Such as "Deduction of 80 points"."""
    write, name = program.formats, act.name(request)
    said = f"{name} of {write.points(abs(request.points))}" if request.points else name
    return f"{said}, moving {write.points(request.moved)}" if request.moved else said


def record(
    act: Act, request: Adjustment, actor: Actor, action: Action, reason: str | None = None
) -> None:
    names = ("points", "moved", "reward_id", "business_unit", "target", "transaction_id")
    after: Document = {name: value for name in names if (value := getattr(request, name))}
    subject = title(current_program(), act, request)
    audit.record(actor, action, subject, member_id=request.member_id, reason=reason, after=after)


def note_size(request: Adjustment, size: Size) -> None:
    request.points, request.largest, request.moved = size.points, size.largest, size.moved
    request.gains = {gainer: dict(gained) for gainer, gained in size.gains.items()} or None


def _refuse_if_waiting(act: Act, request: Adjustment) -> None:
    same = {name: getattr(request, name) for name in ("kind", *act.known_by)}
    if db.session.scalar(select(Adjustment.id).filter_by(state=AdjustmentState.PENDING, **same)):
        raise Refusal(Reason.INVALID, "This already awaits approval.")
