"""Adding and changing rules: at once, from a later time, or as a proposal."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from sqlalchemy import func, select

from models.audit import Action
from models.base import db
from models.program import RuleStatus, Version, Versioned, VersionState
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import Program, current_program, lock_program, publish_change
from services.rules import locks
from services.rules.families import REDEMPTION, AnyDraft, AnyTerms, Family, family_of
from services.rules.lookup import get_rule, terms_now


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
    rule: Versioned | None,
    draft: AnyDraft,
    actor: Actor,
    *,
    seen_at: int | None = None,
    starts_at: int | None = None,
) -> Any:
    """`seen_at` is the `updated_at` of the version that the draft was based on."""
    family, now = family_of(draft), clock.now()
    if rule:
        locks.refuse_if_locked(rule, actor)
        _refuse_if_pending(program, rule, actor)
    terms = family.validate(program, draft, terms_now(rule) if rule else None)
    if starts_at is not None and starts_at <= now:
        raise invalid("starts_at", "Choose a time in the future, or leave this empty.")
    if rule:
        stored = rule.version_at(now)
        if seen_at not in (None, stored.updated_at) and terms != family.terms_of(stored):
            raise Refusal(
                Reason.RULE_STALE,
                f"{family.title(rule.id)} was changed after this edit began.",
                subject=stored.updated_at,
            )
    family.refuse_conflict(program, rule.id if rule else None, terms, starts_at or now)
    return terms


@transactional
def add(draft: AnyDraft, actor: Actor, *, starts_at: int | None = None) -> Saved:
    lock_program()
    family, program, now = family_of(draft), current_program(), clock.now()
    terms = check(program, None, draft, actor, starts_at=starts_at)
    rule_id = (db.session.scalar(select(func.max(family.rules.id))) or 0) + 1
    if not (program.settings.approvals.rule_changes or starts_at):
        install(rule_id, terms, actor, now, now)
        return Saved(rule_id, Outcome.APPLIED)
    install(rule_id, replace(terms, status=RuleStatus.DISABLED), actor, now, now, is_stand_in=True)
    return _submit(program, get_rule(family, rule_id), terms, actor, starts_at)


@transactional
def update(
    rule_id: int,
    draft: AnyDraft,
    actor: Actor,
    *,
    seen_at: int | None = None,
    starts_at: int | None = None,
) -> Saved:
    rule = locks.rule_for_writing(family_of(draft), rule_id, actor)
    program = current_program()
    terms = check(program, rule, draft, actor, seen_at=seen_at, starts_at=starts_at)
    locks.clear(rule)
    if terms == terms_now(rule):
        return Saved(rule_id, Outcome.UNCHANGED)
    if own_proposal := rule.pending_at(clock.now()):
        _decide(own_proposal, VersionState.WITHDRAWN, actor, "Replaced by a later change.")
    return _submit(program, rule, terms, actor, starts_at)


@transactional
def set_status(family: Family, rule_id: int, status: str | None, actor: Actor) -> Saved:
    rule = locks.rule_for_writing(family, rule_id, actor)
    return update(rule_id, family.as_draft(replace(terms_now(rule), status=status)), actor)


def install(
    rule_id: int,
    terms: AnyTerms,
    actor: Actor,
    created_at: int,
    updated_at: int,
    *,
    is_stand_in: bool = False,
) -> None:
    """Store a checked rule's first version. The caller holds the program's lock."""
    family = family_of(terms)
    db.session.add(family.rules(id=rule_id, created_at=created_at, created_by_id=actor.user_id))
    db.session.flush()
    version = family.versions(
        rule_id=rule_id,
        number=1,
        state=VersionState.ACCEPTED,
        created_at=updated_at,
        updated_at=updated_at,
        author_id=actor.user_id,
        **family.columns(terms),
    )
    if not is_stand_in:
        version.accept(clock.now())
    db.session.add(version)
    audit.record(actor, Action.RULE_CREATED, family.title(rule_id), after=family.audited(terms))
    publish_change()


@transactional
def approve(family: Family, rule_id: int, version_id: int, actor: Actor) -> Saved:
    """`version_id` names the proposal that the approver saw, in case it has been replaced."""
    rule = locks.rule_for_writing(family, rule_id, actor)
    program, now = current_program(), clock.now()
    proposal = _proposal(rule, version_id, actor)
    if (proposal.scheduled_for or 0) <= now:
        proposal.scheduled_for = None  # it must not appear to have bound before it was approved
    terms = family.validate(program, family.as_draft(family.terms_of(proposal)), terms_now(rule))
    family.refuse_conflict(program, rule_id, terms, proposal.scheduled_for or now)
    proposal.updated_at = _next_updated_at(rule, proposal.scheduled_for)
    _audit(actor, Action.RULE_CHANGE_APPROVED, rule, proposal)
    proposal.accept(now)
    _decide(proposal, VersionState.ACCEPTED, actor, None)
    publish_change()
    return Saved(rule_id, Outcome.SCHEDULED if proposal.scheduled_for else Outcome.APPLIED)


@transactional
def reject(family: Family, rule_id: int, version_id: int, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    lock_program()
    rule = get_rule(family, rule_id)
    proposal = _proposal(rule, version_id, actor)
    _audit(actor, Action.RULE_CHANGE_REJECTED, rule, proposal, reason)
    _decide(proposal, VersionState.REJECTED, actor, reason)


@transactional
def withdraw(family: Family, rule_id: int, version_id: int, actor: Actor) -> None:
    """Withdraw one's own proposal, or cancel anyone's scheduled change before it starts."""
    lock_program()
    rule = get_rule(family, rule_id)
    pending = _pending(rule, version_id)
    if pending.state == VersionState.PROPOSED:
        if pending.author_id != actor.user_id:
            raise Refusal(Reason.FORBIDDEN, "Only its author withdraws a proposal. Reject it.")
    else:  # another rule may be scheduled to take the place that this change was to free
        family.refuse_conflict(current_program(), rule_id, terms_now(rule), clock.now())
    _audit(actor, Action.RULE_CHANGE_WITHDRAWN, rule, pending)
    _decide(pending, VersionState.WITHDRAWN, actor, None)
    publish_change()


def _refuse_if_pending(program: Program, rule: Versioned, actor: Actor) -> None:
    family, pending = family_of(rule), rule.pending_at(clock.now())
    if pending is None:
        return
    if pending.state == VersionState.ACCEPTED:
        # The scheduled version is a whole rule, so it would silently undo an edit made now.
        when = program.formats.moment(pending.scheduled_for or 0)
        why = f"{family.title(rule.id)} has a change scheduled for {when}; cancel that first."
    elif pending.author and pending.author_id != actor.user_id:
        why = f"{pending.author.username}'s change to {family.noun} {rule.id} awaits approval."
    else:
        return
    raise Refusal(Reason.RULE_CHANGE_PENDING, why)


def _submit(
    program: Program, rule: Versioned, terms: AnyTerms, actor: Actor, starts_at: int | None
) -> Saved:
    if program.settings.approvals.rule_changes:
        outcome, action = Outcome.PROPOSED, Action.RULE_CHANGE_PROPOSED
    elif starts_at:
        outcome, action = Outcome.SCHEDULED, Action.RULE_CHANGE_SCHEDULED
    else:
        outcome, action = Outcome.APPLIED, Action.RULE_CHANGED
    family = family_of(rule)
    version = family.versions(
        rule_id=rule.id,
        number=len(rule.versions) + 1,
        state=VersionState.PROPOSED,
        created_at=clock.now(),
        author_id=actor.user_id,
        scheduled_for=starts_at,
        updated_at=_next_updated_at(rule, starts_at),
        **family.columns(terms),
    )
    if outcome is not Outcome.PROPOSED:
        version.accept(version.created_at)
    _audit(actor, action, rule, version)
    db.session.add(version)
    publish_change()
    return Saved(rule.id, outcome)


def _next_updated_at(rule: Versioned, starts_at: int | None) -> int:
    now = clock.now()
    return max(starts_at or now, int(rule.version_at(now).updated_at) + 1)


def _pending(rule: Versioned, version_id: int) -> Version:
    pending: Version | None = rule.pending_at(clock.now())
    if pending is None or pending.id != version_id:
        raise Refusal(Reason.RULE_STALE, "That change has already been decided or replaced.")
    return pending


def _proposal(rule: Versioned, version_id: int, actor: Actor) -> Version:
    proposal = _pending(rule, version_id)
    if proposal.state != VersionState.PROPOSED:
        raise Refusal(Reason.RULE_STALE, "That change has already been approved.")
    if proposal.author_id == actor.user_id:
        raise Refusal(Reason.FORBIDDEN, "Another manager must decide on your own proposal.")
    return proposal


def _decide(version: Version, state: VersionState, actor: Actor, note: str | None) -> None:
    version.state, version.decision_note = state, note
    version.decided_by_id, version.decided_at = actor.user_id, clock.now()
    db.session.flush()


def _audit(
    actor: Actor, action: Action, rule: Versioned, version: Version, reason: str | None = None
) -> None:
    family = family_of(rule)
    before, after = family.audited(terms_now(rule)), family.audited(family.terms_of(version))
    if version.scheduled_for:
        key = "starts" if family is REDEMPTION else "scheduled_for"  # an earning rule has `starts`
        after[key] = current_program().formats.moment(version.scheduled_for)
    audit.record(actor, action, family.title(rule.id), reason=reason, before=before, after=after)
