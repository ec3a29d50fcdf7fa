"""Adding and changing rules: at once, from a later time, or as a proposal."""

from dataclasses import asdict, dataclass, replace
from enum import Enum, auto

from sqlalchemy import func, select

from models.audit import Action
from models.base import Document, db
from models.program import Rule, RuleStatus, RuleVersion, VersionState
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import Program, current_program, lock_program, publish_change
from services.program.terms import Draft, Terms
from services.rules import locks
from services.rules.lookup import get_rule
from services.rules.validation import refuse_conflict, validate


class Outcome(Enum):
    UNCHANGED = auto()
    APPLIED = auto()
    SCHEDULED = auto()
    PROPOSED = auto()


@dataclass(frozen=True)
class Saved:
    rule_id: int
    outcome: Outcome


def check(
    program: Program,
    rule: Rule | None,
    draft: Draft,
    actor: Actor,
    *,
    seen_at: int | None = None,
    starts_at: int | None = None,
) -> Terms:
    """`seen_at` is the `updated_at` of the version that the draft was based on."""
    now = clock.now()
    if rule:
        locks.refuse_if_locked(rule, actor)
        _refuse_if_pending(program, rule, actor)
    terms = _validate_change(program, rule, draft)
    if starts_at is not None and starts_at <= now:
        raise invalid("starts_at", "Choose a time in the future, or leave this empty.")
    if rule:
        stored = rule.version_at(now)
        if seen_at not in (None, stored.updated_at) and terms != Terms.of(stored):
            raise Refusal(
                Reason.RULE_STALE,
                f"Rule {rule.id} was changed after this edit began.",
                subject=stored.updated_at,
            )
    refuse_conflict(program, rule.id if rule else None, terms, starts_at or now)
    return terms


@transactional
def add(draft: Draft, actor: Actor, *, starts_at: int | None = None) -> Saved:
    lock_program()
    program, now = current_program(), clock.now()
    terms = check(program, None, draft, actor, starts_at=starts_at)
    rule_id = (db.session.scalar(select(func.max(Rule.id))) or 0) + 1
    if not (program.settings.approvals.rule_changes or starts_at):
        install(rule_id, terms, actor, now, now)
        return Saved(rule_id, Outcome.APPLIED)
    install(rule_id, replace(terms, status=RuleStatus.DISABLED), actor, now, now)
    return _submit(program, get_rule(rule_id), terms, actor, starts_at)


@transactional
def update(
    rule_id: int,
    draft: Draft,
    actor: Actor,
    *,
    seen_at: int | None = None,
    starts_at: int | None = None,
) -> Saved:
    rule = locks.rule_for_writing(rule_id, actor)
    program = current_program()
    terms = check(program, rule, draft, actor, seen_at=seen_at, starts_at=starts_at)
    locks.clear(rule)
    if terms == Terms.of(rule.version_at(clock.now())):
        return Saved(rule_id, Outcome.UNCHANGED)
    if own_proposal := rule.pending_at(clock.now()):
        _decide(own_proposal, VersionState.WITHDRAWN, actor, "Replaced by a later change.")
    return _submit(program, rule, terms, actor, starts_at)


@transactional
def set_status(rule_id: int, status: str | None, actor: Actor) -> Saved:
    rule = locks.rule_for_writing(rule_id, actor)
    draft = Terms.of(rule.version_at(clock.now())).as_draft()
    return update(rule_id, replace(draft, status=status), actor)


def install(rule_id: int, terms: Terms, actor: Actor, created_at: int, updated_at: int) -> None:
    """Store a checked rule's first version. The caller holds the program's lock."""
    db.session.add(Rule(id=rule_id, created_at=created_at, created_by_id=actor.user_id))
    db.session.flush()
    db.session.add(
        RuleVersion(
            rule_id=rule_id,
            number=1,
            state=VersionState.ACCEPTED,
            created_at=updated_at,
            updated_at=updated_at,
            author_id=actor.user_id,
            **asdict(terms),
        )
    )
    audit.record(actor, Action.RULE_CREATED, f"Rule {rule_id}", after=_audited(terms))
    publish_change()


@transactional
def approve(rule_id: int, version_id: int, actor: Actor) -> Saved:
    """`version_id` names the proposal that the approver saw, in case it has been replaced."""
    rule = locks.rule_for_writing(rule_id, actor)
    program, now = current_program(), clock.now()
    proposal = _proposal(rule, version_id, actor)
    if (proposal.scheduled_for or 0) <= now:
        proposal.scheduled_for = None  # it must not appear to have bound before it was approved
    terms = _validate_change(program, rule, Terms.of(proposal).as_draft())
    refuse_conflict(program, rule_id, terms, proposal.scheduled_for or now)
    proposal.updated_at = _next_updated_at(rule, proposal.scheduled_for)
    _audit(actor, Action.RULE_CHANGE_APPROVED, rule, proposal)
    _decide(proposal, VersionState.ACCEPTED, actor, None)
    publish_change()
    return Saved(rule_id, Outcome.SCHEDULED if proposal.scheduled_for else Outcome.APPLIED)


@transactional
def reject(rule_id: int, version_id: int, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    lock_program()
    rule = get_rule(rule_id)
    proposal = _proposal(rule, version_id, actor)
    _audit(actor, Action.RULE_CHANGE_REJECTED, rule, proposal, reason)
    _decide(proposal, VersionState.REJECTED, actor, reason)


@transactional
def withdraw(rule_id: int, version_id: int, actor: Actor) -> None:
    """Withdraw one's own proposal, or cancel anyone's scheduled change before it starts."""
    lock_program()
    rule = get_rule(rule_id)
    pending = _pending(rule, version_id)
    if pending.state == VersionState.PROPOSED:
        if pending.author_id != actor.user_id:
            raise Refusal(Reason.FORBIDDEN, "Only its author withdraws a proposal. Reject it.")
    else:  # another rule may be scheduled to take the place that this change was to free
        staying = Terms.of(rule.version_at(clock.now()))
        refuse_conflict(current_program(), rule_id, staying, clock.now())
    _audit(actor, Action.RULE_CHANGE_WITHDRAWN, rule, pending)
    _decide(pending, VersionState.WITHDRAWN, actor, None)
    publish_change()


def _validate_change(program: Program, rule: Rule | None, draft: Draft) -> Terms:
    if rule:
        disabled = replace(Terms.of(rule.version_at(clock.now())), status=RuleStatus.DISABLED)
        if draft == disabled.as_draft():  # even if its business unit or tier is retired
            return disabled
    return validate(program, draft)


def _refuse_if_pending(program: Program, rule: Rule, actor: Actor) -> None:
    pending = rule.pending_at(clock.now())
    if pending is None:
        return
    if pending.state == VersionState.ACCEPTED:
        # The scheduled version is a whole rule, so it would silently undo an edit made now.
        when = program.formats.moment(pending.scheduled_for or 0)
        why = f"Rule {rule.id} has a change scheduled for {when}; cancel that first."
    elif pending.author and pending.author_id != actor.user_id:
        why = f"{pending.author.username}'s change to rule {rule.id} awaits approval."
    else:
        return
    raise Refusal(Reason.RULE_CHANGE_PENDING, why)


def _submit(
    program: Program, rule: Rule, terms: Terms, actor: Actor, starts_at: int | None
) -> Saved:
    if program.settings.approvals.rule_changes:
        outcome, action = Outcome.PROPOSED, Action.RULE_CHANGE_PROPOSED
    elif starts_at:
        outcome, action = Outcome.SCHEDULED, Action.RULE_CHANGE_SCHEDULED
    else:
        outcome, action = Outcome.APPLIED, Action.RULE_CHANGED
    version = RuleVersion(
        rule_id=rule.id,
        number=len(rule.versions) + 1,
        state=VersionState.PROPOSED if outcome is Outcome.PROPOSED else VersionState.ACCEPTED,
        created_at=clock.now(),
        author_id=actor.user_id,
        scheduled_for=starts_at,
        updated_at=_next_updated_at(rule, starts_at),
        **asdict(terms),
    )
    _audit(actor, action, rule, version)
    db.session.add(version)
    publish_change()
    return Saved(rule.id, outcome)


def _next_updated_at(rule: Rule, starts_at: int | None) -> int:
    now = clock.now()
    return max(starts_at or now, rule.version_at(now).updated_at + 1)


def _pending(rule: Rule, version_id: int) -> RuleVersion:
    pending = rule.pending_at(clock.now())
    if pending is None or pending.id != version_id:
        raise Refusal(Reason.RULE_STALE, "That change has already been decided or replaced.")
    return pending


def _proposal(rule: Rule, version_id: int, actor: Actor) -> RuleVersion:
    proposal = _pending(rule, version_id)
    if proposal.state != VersionState.PROPOSED:
        raise Refusal(Reason.RULE_STALE, "That change has already been approved.")
    if proposal.author_id == actor.user_id:
        raise Refusal(Reason.FORBIDDEN, "Another manager must decide on your own proposal.")
    return proposal


def _decide(version: RuleVersion, state: VersionState, actor: Actor, note: str | None) -> None:
    version.state, version.decision_note = state, note
    version.decided_by_id, version.decided_at = actor.user_id, clock.now()
    db.session.flush()


def _audit(
    actor: Actor, action: Action, rule: Rule, version: RuleVersion, reason: str | None = None
) -> None:
    after = _audited(Terms.of(version))
    if version.scheduled_for:
        after["starts"] = current_program().formats.moment(version.scheduled_for)
    before = _audited(Terms.of(rule.version_at(clock.now())))
    audit.record(actor, action, f"Rule {rule.id}", reason=reason, before=before, after=after)


def _audited(terms: Terms) -> Document:
    draft = terms.as_draft()
    return asdict(draft) | {"amount": str(draft.amount)}
