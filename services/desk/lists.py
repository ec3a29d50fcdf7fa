"""Running a list that staff uploaded, and undoing one. The background worker does the work."""

from dataclasses import replace

from sqlalchemy import select, update

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.imports import Import, ImportState
from services.base import bounds
from services.base.actors import Actor, Permission
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.desk import acts, limits
from services.desk.acts import Act
from services.desk.limits import Size
from services.program.current import Program, current_program


class RunList(Act):
    kind, audited_as = AdjustmentKind.IMPORT, Action.IMPORT_STARTED

    def name(self, request: Adjustment) -> str:
        return "Group reward" if request.reward_id else "Import"

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        job = _job_of(request)
        pooled = {f"import {job.id}": {"households": job.pooled_points}}
        size = Size(job.gross_points, job.largest, pooled if job.pooled_points else {})
        if job.has_partner_codes and not requester.can(Permission.ADMINISTER):
            return replace(size, always_waits="It has reward codes that are not offered to staff.")
        return size

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        _set(request, state=ImportState.RUNNING)

    def on_waiting(self, request: Adjustment) -> None:
        _set(request, state=ImportState.AWAITING_APPROVAL)

    def on_declined(self, request: Adjustment) -> None:
        _set(request, state=ImportState.DISCARDED)


class UndoList(Act):
    kind, audited_as = AdjustmentKind.UNDO_IMPORT, Action.IMPORT_UNDONE

    def name(self, request: Adjustment) -> str:
        return "Undoing a group reward" if request.reward_id else "Undoing an import"

    def lock(self, request: Adjustment) -> None:
        db.session.refresh(_job_of(request), with_for_update=True)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        job = _job_of(request)
        if job.started_at is None or job.state not in (ImportState.DONE, ImportState.FAILED):
            raise Refusal(Reason.INVALID, "This import has not ended, or is already undone.")
        return Size(request.points, request.largest, undoes=allowed_for(job.id))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        _set(request, state=ImportState.UNDOING, undo_user_id=requester.user_id, claimed_until=0)

    def give_back(self, undone: Adjustment, request: Adjustment) -> None:
        """Left to `note_undone`, as points can be spent before the worker reaches them."""


@transactional
def request_import(job: Import, actor: Actor) -> Adjustment:
    return acts.submit(RunList(), _request_about(job), actor, f"import {job.id}")


def why_import_waits(program: Program, job: Import, actor: Actor) -> str | None:
    return acts.why_it_waits(program, RunList(), Adjustment(target=str(job.id)), actor)


def allowed_for(import_id: int) -> Adjustment | None:
    """The request that let an import run, with the size that it was allowed."""
    return _latest(AdjustmentKind.IMPORT, import_id, AdjustmentState.DONE)


@transactional
def request_import_undo(
    job: Import, points: int, largest: int, reason: str, key: str, actor: Actor
) -> Adjustment:
    """`points` adds up both signs."""
    request = _request_about(job)
    request.points, request.largest, request.note = points, largest, bounds.required_reason(reason)
    return acts.submit(UndoList(), request, actor, key)


def why_undo_waits(
    program: Program, job: Import, points: int, largest: int, actor: Actor
) -> str | None:
    return limits.why_not_alone(program, Size(points, largest, undoes=allowed_for(job.id)), actor)


def pending_import_undo(import_id: int) -> Adjustment | None:
    return _latest(AdjustmentKind.UNDO_IMPORT, import_id, AdjustmentState.PENDING)


def note_undone(import_id: int, points: int) -> None:
    """Give the budget back to someone who undid their own import. `points` is what it moved."""
    undo = _latest(AdjustmentKind.UNDO_IMPORT, import_id, AdjustmentState.DONE)
    if undo and not undo.charged and (run := allowed_for(import_id)):
        limits.give_back(run, min(points, undo.points))


def rename(job: Import, name: str) -> None:
    """A group reward. Its requests' summaries start with the name, which an erasure may edit."""
    if name == job.file_name:
        return
    kinds = Adjustment.kind.in_([AdjustmentKind.IMPORT, AdjustmentKind.UNDO_IMPORT])
    for request in db.session.scalars(
        select(Adjustment).filter_by(target=str(job.id)).where(kinds)
    ):
        request.summary = f"{name}: {(request.summary or '').rpartition(': ')[2]}"
    job.file_name = name


def _request_about(job: Import) -> Adjustment:
    """Only a group reward's has a reward code."""
    request = Adjustment(target=str(job.id))
    if job.is_group_reward:
        gift, write = job.options["gift"], current_program().formats
        request.issuer_id, request.reward_id = gift["issuer_id"], gift["reward_id"]
        request.business_unit = gift["business_unit"]
        members = f"{write.number(job.created)} {'member' if job.created == 1 else 'members'}"
        request.summary = f"{job.file_name}: {write.points(gift['points'])} each to {members}"
    return request


def _latest(kind: AdjustmentKind, import_id: int, state: AdjustmentState) -> Adjustment | None:
    query = select(Adjustment).filter_by(kind=kind, target=str(import_id), state=state)
    return db.session.scalar(query.order_by(Adjustment.id.desc()).limit(1))


def _job_of(request: Adjustment) -> Import:
    return db.session.get_one(Import, int(request.target or 0))


def _set(request: Adjustment, **values: object) -> None:
    db.session.execute(update(Import).filter_by(id=int(request.target or 0)).values(**values))
