"""The queue of acts that are past someone's limit, and deciding on them."""

from collections.abc import Sequence

from sqlalchemy import func, or_, select
from sqlalchemy.orm import joinedload

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentState
from models.members import ActivityKind
from models.program import EarningRuleVersion, ProgramProposal, RuleVersion, VersionState
from services.access import users
from services.base import bounds, clock
from services.base.actors import Actor, Permission
from services.base.database.paging import Page, newest_first
from services.base.database.statements import Statement, constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import (
    acts,
    closing,
    extensions,
    limits,
    lists,
    manual,
    merging,
    pooling,
    purchases,
    redemptions,
    returns,
    tiers,
    transfers,
    vouchers,
)
from services.desk.acts import Act
from services.events import activity
from services.ledger import merged
from services.program.current import Program, current_program

ACTS: dict[str, Act] = {
    act.kind: act
    for act in (
        manual.ManualReward(),
        manual.Void(),
        lists.RunList(),
        lists.UndoList(),
        pooling.Join(),
        pooling.ChangePlace(),
        pooling.Leave(),
        closing.Close(),
        merging.Merge(),
        vouchers.Issue(),
        vouchers.Cancel(),
        tiers.ChangeTier(),
        purchases.EnterPurchase(),
        returns.EnterReturn(),
        transfers.Give(),
        redemptions.Redeem(),
        extensions.Extend(),
    )
}

_NOT_ONES_OWN = "Someone else must approve your own request."
_WITH_PEOPLE = select(Adjustment).options(
    joinedload(Adjustment.member),
    joinedload(Adjustment.other_member),
    joinedload(Adjustment.requested_by),
    joinedload(Adjustment.decided_by),
)
_AWAITING = Statement(
    select(
        *(
            select(func.count()).where(state == constant(waiting)).scalar_subquery()
            for state, waiting in (
                (Adjustment.state, AdjustmentState.PENDING),
                (RuleVersion.state, VersionState.PROPOSED),
                (EarningRuleVersion.state, VersionState.PROPOSED),
                (ProgramProposal.state, VersionState.PROPOSED),
            )
        )
    )
)


def name_of(request: Adjustment) -> str:
    return ACTS[request.kind].name(request)


def title_of(program: Program, request: Adjustment) -> str:
    return acts.title(program, ACTS[request.kind], request)


def outcome(program: Program, request: Adjustment | None, done: str) -> str:
    """What to tell whoever has just asked for it."""
    if request is None or request.state == AdjustmentState.DONE:
        return done
    if request.state == AdjustmentState.PENDING:
        return f"{title_of(program, request)}: sent for approval. It waits until a manager agrees."
    return f"This request was {request.state}, and changed nothing."


def obstacles_to_approving(
    program: Program, requests: Sequence[Adjustment], actor: Actor
) -> dict[int, str | None]:
    """Why this person cannot approve each one, by its id, at the size that it last had."""
    allowance = limits.allowance_of(program, actor)
    return {
        each.id: _NOT_ONES_OWN
        if each.requested_by_id == actor.user_id
        else allowance.shortfall(program, each.points, each.largest, each.moved)
        for each in requests
    }


@transactional
def approve(adjustment_id: int, actor: Actor, seen: tuple[int, int] | None = None) -> Adjustment:
    """`seen` is the points, and the points moved, that the approver was shown.

    A request that has grown past that takes its new size, and goes on waiting.
    """
    assert actor.user_id is not None
    users.lock(actor.user_id)
    request = _lock_pending(adjustment_id)
    if request.requested_by_id == actor.user_id:
        raise Refusal(Reason.FORBIDDEN, _NOT_ONES_OWN)
    act = ACTS[request.kind]
    acts.lock(act, request)
    program = current_program()
    size = act.measure(program, request, Actor.of(request.requested_by))
    points, moved = seen or (abs(request.points), request.moved)
    if abs(size.points) > points or size.moved > moved:
        acts.note_size(request, size)
        return request
    allowance = limits.allowance_of(program, actor)
    why = allowance.shortfall(program, size.points, size.largest, size.moved)
    if why and not limits.is_own_mistake(program, size, actor):
        raise Refusal(Reason.FORBIDDEN, why)
    acts.let_through(program, act, request, size, actor)
    acts.record(act, request, actor, Action.APPROVAL_GRANTED)
    return request


@transactional
def decline(adjustment_id: int, actor: Actor, reason: str | None) -> None:
    """Reject someone else's request, which takes a reason, or withdraw one's own."""
    request = _lock_pending(adjustment_id)
    if request.requested_by_id == actor.user_id:
        state, action = AdjustmentState.WITHDRAWN, Action.APPROVAL_WITHDRAWN
    elif not actor.can(Permission.MANAGE):
        raise Refusal(Reason.FORBIDDEN, "Only a manager rejects someone else's request.")
    else:
        state, action = AdjustmentState.REJECTED, Action.APPROVAL_REJECTED
        request.decision_note = bounds.required_reason(reason)
    request.state, request.decided_at, request.decided_by_id = state, clock.now(), actor.user_id
    act = ACTS[request.kind]
    act.on_declined(request)
    acts.record(act, request, actor, action, request.decision_note)
    what = title_of(current_program(), request)
    title = f"{request.requested_by.username}'s request was {state}: {what}"
    for member_id in filter(None, (request.member_id, request.other_member_id)):
        activity.add(member_id, ActivityKind.CHANGE, actor, title, request.decision_note)


def get(adjustment_id: int) -> Adjustment:
    if (adjustment := db.session.get(Adjustment, adjustment_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such request.")
    return adjustment


def pending(member_id: int | None = None) -> Sequence[Adjustment]:
    query = _WITH_PEOPLE.where(Adjustment.state == constant(AdjustmentState.PENDING))
    if member_id:
        whose = (Adjustment.member_id, Adjustment.other_member_id)
        query = query.where(or_(*(merged.survivor_of(each) == member_id for each in whose)))
    return db.session.scalars(query.order_by(Adjustment.id)).all()


def count_awaiting_approval() -> int:
    """These, and proposed changes to rules and to the program."""
    return int(sum(_AWAITING.one()))


def behind(transaction_id: str) -> Adjustment | None:
    """The request that a transaction came from, if staff made it."""
    return db.session.scalar(_WITH_PEOPLE.filter_by(transaction_id=transaction_id))


def decided(before: int | None) -> Page[Adjustment]:
    """Those that went through the queue."""
    query = _WITH_PEOPLE.where(Adjustment.decided_by_id.is_not(None))
    return newest_first(query, Adjustment.id, before, size=10)


def _lock_pending(adjustment_id: int) -> Adjustment:
    adjustment = get(adjustment_id)
    db.session.refresh(adjustment, with_for_update=True)
    if adjustment.state != AdjustmentState.PENDING:
        what = "approved" if adjustment.state == AdjustmentState.DONE else adjustment.state
        raise Refusal(Reason.INVALID, f"That request has already been {what}.")
    return adjustment
