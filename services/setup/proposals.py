"""The console's edits of the program: at once, or when a second manager approves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from models.audit import Action
from models.base import Document, db
from models.program import ProgramProposal, VersionState
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import Program, current_program, lock_program
from services.rules import coverage
from services.rules.lookup import Difference
from services.setup import changes, differences
from services.setup.changes import Plan
from services.setup.differences import Change
from services.setup.places import Edit

_PROPOSALS = select(ProgramProposal).options(
    joinedload(ProgramProposal.author), joinedload(ProgramProposal.decided_by)
)


@dataclass(frozen=True)
class Review:
    """A proposal, as someone who must decide on it needs to see it."""

    proposal: ProgramProposal
    title: str
    changes: list[Difference]
    offers: list[Difference]  # the redemptions that would come under another rule
    plan: Plan | None
    obstacle: str | None  # why it can no longer be applied

    @property
    def moves_tiers(self) -> bool:
        settings = [each.setting for each in _changes_of(self.proposal)]
        return bool(self.plan) and any(
            each.startswith("tiering.") or each.endswith(".qualifies") for each in settings
        )


@transactional
def submit(edit: Edit, actor: Actor) -> tuple[Plan, bool]:
    """Also returns whether it waits. One's own proposal for the same setting is replaced."""
    lock_program()
    program = current_program()
    plan, found = _try(program, edit, actor)
    approvals_are_on = program.settings.approvals.rule_changes
    if not (approvals_are_on and differences.alter_value(program, found, clock.now())):
        return changes.edit(edit.apply_to, actor), False
    for other in pending():
        if not any(mine.path == theirs.path for mine in found for theirs in _changes_of(other)):
            continue
        if other.author_id != actor.user_id:
            why = f"{other.author.username}'s change to this awaits approval. Decide on that first."
            raise Refusal(Reason.RULE_CHANGE_PENDING, why)
        note = "Replaced by a later change."
        _decide(other, VersionState.WITHDRAWN, Action.PROGRAM_CHANGE_WITHDRAWN, actor, note)
    proposal = ProgramProposal(
        state=VersionState.PROPOSED,
        created_at=clock.now(),
        author_id=actor.user_id,
        edit=edit.as_document(),
        changes=[list(each) for each in found],
    )
    db.session.add(proposal)
    _audit(actor, Action.PROGRAM_CHANGE_PROPOSED, proposal)
    return plan, True


@transactional
def approve(proposal_id: int, actor: Actor) -> None:
    proposal = _lock_pending(proposal_id)
    if proposal.author_id == actor.user_id:
        raise Refusal(Reason.FORBIDDEN, "Another manager must decide on your own proposal.")
    if obstacle := review(current_program(), proposal).obstacle:
        raise Refusal(Reason.RULE_STALE, obstacle)
    _decide(proposal, VersionState.ACCEPTED, Action.PROGRAM_CHANGE_APPROVED, actor)
    changes.edit(Edit.read(proposal.edit).apply_to, Actor.of(proposal.author))


@transactional
def reject(proposal_id: int, actor: Actor, reason: str) -> None:
    reason, proposal = bounds.required_reason(reason), _lock_pending(proposal_id)
    if proposal.author_id == actor.user_id:
        raise Refusal(Reason.FORBIDDEN, "Withdraw your own proposal instead.")
    _decide(proposal, VersionState.REJECTED, Action.PROGRAM_CHANGE_REJECTED, actor, reason)


@transactional
def withdraw(proposal_id: int, actor: Actor) -> None:
    proposal = _lock_pending(proposal_id)
    if proposal.author_id != actor.user_id:
        raise Refusal(Reason.FORBIDDEN, "Only its author withdraws a proposal. Reject it.")
    _decide(proposal, VersionState.WITHDRAWN, Action.PROGRAM_CHANGE_WITHDRAWN, actor)


def get(proposal_id: int) -> ProgramProposal:
    query = _PROPOSALS.filter_by(id=proposal_id).execution_options(populate_existing=True)
    if (proposal := db.session.scalar(query)) is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such proposal.")
    return proposal


def pending() -> Sequence[ProgramProposal]:
    query = _PROPOSALS.filter_by(state=VersionState.PROPOSED).order_by(ProgramProposal.id)
    return db.session.scalars(query).all()


def lately_decided(count: int = 5) -> list[tuple[ProgramProposal, str]]:
    """Each with its title."""
    query = _PROPOSALS.where(ProgramProposal.state != VersionState.PROPOSED)
    found = db.session.scalars(query.order_by(ProgramProposal.decided_at.desc()).limit(count))
    return [(each, _summary(each)[0]) for each in found]


def review(program: Program, proposal: ProgramProposal) -> Review:
    title, rows = _summary(proposal)
    shown = [
        Difference(label, "" if old is None else _shown(program, old), _shown(program, new))
        for label, old, new in rows
    ]
    try:
        plan, found = _try(program, Edit.read(proposal.edit), Actor.of(proposal.author))
    except Refusal as refusal:
        why = f"This no longer fits the program. {refusal.sentence}"
        return Review(proposal, title, shown, [], None, why)
    if found != _changes_of(proposal):
        why = "These settings have changed since this was proposed, so it must be proposed again."
        return Review(proposal, title, shown, [], None, why)
    offers = coverage.offers_moved(program, replace(program, settings=plan.settings), clock.now())
    return Review(proposal, title, shown, offers, plan, None)


def _try(program: Program, edit: Edit, actor: Actor) -> tuple[Plan, list[Change]]:
    before, document = changes.as_document(program.settings), changes.as_document(program.settings)
    edit.apply_to(document)
    plan = changes.check(document, actor)
    return plan, differences.between(before, changes.as_document(plan.settings))


def _changes_of(proposal: ProgramProposal) -> list[Change]:
    return [Change(*each) for each in proposal.changes]


def _summary(proposal: ProgramProposal) -> tuple[str, list[tuple[str, object, object]]]:
    """A title that says where, and each change within that place."""
    found = _changes_of(proposal)
    levels = zip(*(each.labels[:-1] for each in found), strict=False)
    place = [labels[0] for labels in takewhile(lambda labels: len(set(labels)) == 1, levels)]
    rows = [(" · ".join(each.labels[len(place) :]), each.before, each.after) for each in found]
    return f"{Edit.read(proposal.edit).verb}: {' · '.join(place)}", rows


def _shown(program: Program, value: object) -> str:
    match value:
        case None:
            return "None"
        case bool():
            return "On" if value else "Off"
        case int():
            return program.formats.number(value)
        case list():
            return ", ".join(value)
    return str(value)


def _lock_pending(proposal_id: int) -> ProgramProposal:
    lock_program()
    proposal = get(proposal_id)
    if proposal.state != VersionState.PROPOSED:
        raise Refusal(Reason.RULE_STALE, "That change has already been decided or replaced.")
    return proposal


def _decide(
    proposal: ProgramProposal,
    state: VersionState,
    action: Action,
    actor: Actor,
    note: str | None = None,
) -> None:
    proposal.state, proposal.decision_note = state, note
    proposal.decided_by_id, proposal.decided_at = actor.user_id, clock.now()
    _audit(actor, action, proposal, note)


def _audit(
    actor: Actor, action: Action, proposal: ProgramProposal, reason: str | None = None
) -> None:
    title, rows = _summary(proposal)
    before: Document = {label: old for label, old, _ in rows}
    after: Document = {label: new for label, _, new in rows}
    audit.record(actor, action, title, reason=reason, before=before, after=after)
