"""Manual rewards, staff voids and imports: done at once within one's limits, else on approval.

Whoever lets an adjustment through is charged for it, under a lock on their user row.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, select, update
from sqlalchemy.orm import joinedload

from models.audit import Action
from models.base import Document, db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.imports import Import, ImportState
from models.program import RuleVersion, VersionState
from services.access import users
from services.base import audit, bounds, clock
from services.base.actors import Actor, Permission
from services.base.database.paging import Page, newest_first
from services.base.database.statements import Statement, constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.desk import limits
from services.earning import rewards
from services.earning.rewards import Reward
from services.ledger import accounts, history, voids
from services.ledger.journal import Journal
from services.program.current import Program, current_program

CHANNEL = "CONSOLE"
_WITH_PEOPLE = select(Adjustment).options(
    joinedload(Adjustment.member),
    joinedload(Adjustment.requested_by),
    joinedload(Adjustment.decided_by),
)
_AWAITING = Statement(
    select(
        select(func.count())
        .where(Adjustment.state == constant(AdjustmentState.PENDING))
        .scalar_subquery()
        + select(func.count())
        .where(RuleVersion.state == constant(VersionState.PROPOSED))
        .scalar_subquery()
    )
)


@dataclass(frozen=True)
class Preview:
    before: int
    after: int
    needs_approval: str | None  # why


def check_reward(program: Program, member_id: int, reward: Reward, actor: Actor) -> Preview:
    _require_manual_code(program, reward)
    account = accounts.read_all([member_id])[member_id]
    before = account.balance
    rewards.add(Journal(program, actor), account, reward)
    size = abs(reward.points)
    why = limits.allowance_of(program, actor).shortfall(program, size, size)
    return Preview(before, account.balance, why)


@transactional
def request_reward(
    member_id: int, reward: Reward, note: str | None, key: str, actor: Actor
) -> Adjustment:
    """`key` identifies the form, so that a double click or a refresh issues one reward."""
    wanted = Adjustment(
        kind=AdjustmentKind.REWARD,
        member_id=member_id,
        points=reward.points,
        largest=abs(reward.points),
        business_unit=reward.business_unit,
        issuer_id=reward.issuer_id,
        reward_id=reward.reward_id,
        note=bounds.optional_text(note, "note", bounds.MAX_NOTE),
    )
    if earlier := _already_requested(wanted, key, actor):
        return earlier
    check_reward(current_program(), member_id, reward, actor)
    return _submit(wanted, actor)


@transactional
def request_void(transaction_id: str, reason: str, key: str, actor: Actor) -> Adjustment:
    original = history.find(transaction_id, actor)
    wanted = Adjustment(
        kind=AdjustmentKind.VOID,
        member_id=original.member_id,
        target=transaction_id,
        note=bounds.required_reason(reason),
    )
    if earlier := _already_requested(wanted, key, actor):
        return earlier
    if any(each.target == transaction_id for each in pending(wanted.member_id)):
        raise Refusal(Reason.INVALID, "A void of this transaction already awaits approval.")
    wanted.points = sum(part.points for part in voids.check(current_program(), original, actor))
    wanted.largest = abs(wanted.points)
    return _submit(wanted, actor)


@transactional
def request_import(job: Import, actor: Actor) -> Adjustment:
    wanted = Adjustment(
        kind=AdjustmentKind.IMPORT, points=job.gross_points, largest=job.largest, target=str(job.id)
    )
    return _already_requested(wanted, f"import {job.id}", actor) or _submit(wanted, actor)


@transactional
def approve(adjustment_id: int, actor: Actor) -> Adjustment:
    assert actor.user_id is not None
    users.lock(actor.user_id)
    adjustment, program = _lock_pending(adjustment_id), current_program()
    if why := obstacles_to_approving(program, [adjustment], actor)[adjustment.id]:
        raise Refusal(Reason.FORBIDDEN, why)
    _carry_out(program, adjustment, actor)
    _audit(actor, Action.APPROVAL_GRANTED, adjustment)
    return adjustment


def obstacles_to_approving(
    program: Program, requests: Sequence[Adjustment], actor: Actor
) -> dict[int, str | None]:
    """Why this person cannot approve each one, by its id."""
    allowance = limits.allowance_of(program, actor)
    return {
        each.id: "Someone else must approve your own request."
        if each.requested_by_id == actor.user_id
        else allowance.shortfall(program, each.points, each.largest)
        for each in requests
    }


@transactional
def decline(adjustment_id: int, actor: Actor, reason: str | None) -> None:
    """Reject someone else's request, which takes a reason, or withdraw one's own."""
    adjustment = _lock_pending(adjustment_id)
    if adjustment.requested_by_id == actor.user_id:
        state, action = AdjustmentState.WITHDRAWN, Action.APPROVAL_WITHDRAWN
    elif not actor.can(Permission.MANAGE):
        raise Refusal(Reason.FORBIDDEN, "Only a manager rejects someone else's request.")
    else:
        state, action = AdjustmentState.REJECTED, Action.APPROVAL_REJECTED
        adjustment.decision_note = bounds.required_reason(reason)
    adjustment.state, adjustment.decided_at = state, clock.now()
    adjustment.decided_by_id = actor.user_id
    _move_import(adjustment, ImportState.DISCARDED)
    _audit(actor, action, adjustment, adjustment.decision_note)


def get(adjustment_id: int) -> Adjustment:
    if (adjustment := db.session.get(Adjustment, adjustment_id)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such request.")
    return adjustment


def pending(member_id: int | None = None) -> Sequence[Adjustment]:
    query = _WITH_PEOPLE.filter_by(state=AdjustmentState.PENDING).order_by(Adjustment.id)
    return db.session.scalars(query.filter_by(member_id=member_id) if member_id else query).all()


def count_awaiting_approval() -> int:
    """These, and proposed rule changes."""
    return int(_AWAITING.one()[0])


def behind(transaction_id: str) -> Adjustment | None:
    """The request that a transaction came from, if staff made it."""
    return db.session.scalar(_WITH_PEOPLE.filter_by(transaction_id=transaction_id))


def decided(before: int | None) -> Page[Adjustment]:
    """Those that went through the queue."""
    query = _WITH_PEOPLE.where(Adjustment.decided_by_id.is_not(None))
    return newest_first(query, Adjustment.id, before, size=10)


def _already_requested(wanted: Adjustment, key: str, actor: Actor) -> Adjustment | None:
    assert actor.user_id is not None
    users.lock(actor.user_id)
    wanted.request_key = bounds.required_text(key, "request_key")
    earlier = db.session.scalar(select(Adjustment).filter_by(request_key=wanted.request_key))
    same = ["kind", "member_id", "issuer_id", "reward_id", "target"]
    same += [] if wanted.kind == AdjustmentKind.VOID else ["points"]  # the ledger sizes a void
    if earlier and any(getattr(earlier, name) != getattr(wanted, name) for name in same):
        why = "This form was already sent, with other values. Check the timeline, then send again."
        raise Refusal(Reason.KEY_REUSED, why)
    return earlier


def _submit(adjustment: Adjustment, actor: Actor) -> Adjustment:
    assert actor.user_id is not None
    program = current_program()
    allowance = limits.allowance_of(program, actor)
    adjustment.state, adjustment.created_at = AdjustmentState.PENDING, clock.now()
    adjustment.requested_by_id = actor.user_id
    db.session.add(adjustment)
    db.session.flush()
    if allowance.shortfall(program, adjustment.points, adjustment.largest):
        _move_import(adjustment, ImportState.AWAITING_APPROVAL)
        _audit(actor, Action.APPROVAL_REQUESTED, adjustment, adjustment.note)
    else:
        _carry_out(program, adjustment, actor)
    return adjustment


def _carry_out(program: Program, adjustment: Adjustment, decider: Actor) -> None:
    """The entry is in the requester's name, and passes every check as of now."""
    requester, member_id = Actor.of(adjustment.requested_by), adjustment.member_id or 0
    if adjustment.kind == AdjustmentKind.REWARD:
        reward = Reward(
            adjustment.business_unit or "",
            adjustment.issuer_id or "",
            adjustment.reward_id or "",
            adjustment.points,
            channel=CHANNEL,
        )
        _require_manual_code(program, reward)
        receipt = rewards.issue(program, member_id, reward, requester)
        adjustment.transaction_id, action = receipt.transaction_id, Action.REWARD_ISSUED
    elif adjustment.kind == AdjustmentKind.VOID:
        target = adjustment.target or ""
        receipt = voids.void(program, member_id, target, requester, channel=CHANNEL)
        adjustment.transaction_id, action = receipt.transaction_id, Action.TRANSACTION_VOIDED
    else:
        _move_import(adjustment, ImportState.RUNNING)
        action = Action.IMPORT_STARTED
    adjustment.state, adjustment.decided_at = AdjustmentState.DONE, clock.now()
    adjustment.charged_to_id = decider.user_id
    if decider.user_id != requester.user_id:
        adjustment.decided_by_id = decider.user_id
    _audit(requester, action, adjustment, adjustment.note)


def _move_import(adjustment: Adjustment, state: ImportState) -> None:
    if adjustment.kind == AdjustmentKind.IMPORT:
        import_id = int(adjustment.target or 0)
        db.session.execute(update(Import).filter_by(id=import_id).values(state=state))


def _require_manual_code(program: Program, reward: Reward) -> None:
    code = program.reward_codes.get((reward.issuer_id, reward.reward_id))
    if code is None or not code.manual:
        raise invalid("reward_id", f"{reward.reward_id} is not a reason that staff may use.")


def _lock_pending(adjustment_id: int) -> Adjustment:
    adjustment = get(adjustment_id)
    db.session.refresh(adjustment, with_for_update=True)
    if adjustment.state != AdjustmentState.PENDING:
        what = "approved" if adjustment.state == AdjustmentState.DONE else adjustment.state
        raise Refusal(Reason.INVALID, f"That request has already been {what}.")
    return adjustment


def _audit(actor: Actor, action: Action, adjustment: Adjustment, reason: str | None = None) -> None:
    names = ("points", "reward_id", "business_unit", "target", "transaction_id")
    after: Document = {n: value for n in names if (value := getattr(adjustment, n)) is not None}
    subject = f"{adjustment.kind.title()} of {current_program().formats.points(adjustment.points)}"
    audit.record(actor, action, subject, member_id=adjustment.member_id, reason=reason, after=after)
