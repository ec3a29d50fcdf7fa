"""One editor at a time. A lapsed lock counts as none.

A lock that the API takes lasts `limits.rule_lock`. The console's is a short lease, which the open
form keeps renewing, so it ends soon after the form does, however that happens.
"""

from models.audit import Action
from models.program import Versioned
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import Program, current_program, lock_program
from services.program.settings import milliseconds
from services.rules.families import Family, family_of
from services.rules.lookup import get_rule

_LEASE = 45 * clock.SECOND
_LEASE_OUT_OF_SIGHT = 90 * clock.SECOND  # a browser may run a hidden tab's timers once a minute
_RENEW_EVERY = 5 * clock.SECOND
_GRACE = 2 * _RENEW_EVERY  # for a refresh, or the same form in another tab, to renew it


def refuse_if_locked(rule: Versioned, actor: Actor) -> None:
    holder = rule.holder_at(clock.now())
    if holder and holder.id != actor.user_id:
        since, noun = current_program().formats.moment(rule.locked_at or 0), family_of(rule).noun
        raise Refusal(
            Reason.RULE_LOCKED,
            f"Since {since}, {holder.username} has held the lock on {noun} {rule.id}.",
            subject=holder.username,
        )


def rule_for_writing(family: Family, rule_id: int, actor: Actor) -> Versioned:
    lock_program()
    rule = get_rule(family, rule_id)
    refuse_if_locked(rule, actor)
    return rule


def clear(rule: Versioned) -> None:
    rule.locked_by_id = rule.locked_at = rule.locked_until = rule.lock_promised_until = None


def renew_every(program: Program) -> int:
    """How often an open form must call `renew`, in milliseconds."""
    return min(_longest(program) // 3, _RENEW_EVERY)


@transactional
def take(family: Family, rule_id: int, actor: Actor) -> None:
    """Take the lock for its whole time, or renew one's own."""
    rule = _acquire(family, rule_id, actor)
    rule.locked_until = rule.lock_promised_until = clock.now() + _longest(current_program())


@transactional
def lease(family: Family, rule_id: int, actor: Actor) -> None:
    """Take the lock for a form that is about to open."""
    _lease(_acquire(family, rule_id, actor), _LEASE)


@transactional
def renew(family: Family, rule_id: int, actor: Actor, *, in_sight: bool = True) -> None:
    """Keep a lease that nobody else has touched. It never wins one back."""
    if rule := _last_locked_by(family, rule_id, actor):
        _lease(rule, _LEASE if in_sight else _LEASE_OUT_OF_SIGHT)


@transactional
def leave(family: Family, rule_id: int, actor: Actor) -> None:
    """The form has gone, without a save or a cancel."""
    if (rule := _last_locked_by(family, rule_id, actor)) and rule.holder_at(clock.now()):
        _lease(rule, _GRACE)


@transactional
def take_over(family: Family, rule_id: int, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    lock_program()
    rule = get_rule(family, rule_id)
    holder = rule.holder_at(clock.now())
    audit.record(
        actor,
        Action.RULE_LOCK_TAKEN_OVER,
        family.title(rule_id),
        reason=reason,
        before={"locked_by": holder and holder.username},
        after={"locked_by": actor.name},
    )
    _hand_to(rule, actor)
    _lease(rule, _LEASE)


@transactional
def release(family: Family, rule_id: int, actor: Actor) -> None:
    rule = rule_for_writing(family, rule_id, actor)
    if rule.holder_at(clock.now()):
        audit.record(actor, Action.RULE_UNLOCKED, family.title(rule_id))
    clear(rule)


def _acquire(family: Family, rule_id: int, actor: Actor) -> Versioned:
    rule = rule_for_writing(family, rule_id, actor)
    if rule.holder_at(clock.now()) is None:
        audit.record(actor, Action.RULE_LOCKED, family.title(rule_id))
        _hand_to(rule, actor)
    return rule


def _hand_to(rule: Versioned, actor: Actor) -> None:
    clear(rule)
    rule.locked_by_id, rule.locked_at = actor.user_id, clock.now()


def _last_locked_by(family: Family, rule_id: int, actor: Actor) -> Versioned | None:
    lock_program()
    rule = get_rule(family, rule_id)
    return rule if rule.locked_by_id == actor.user_id else None


def _lease(rule: Versioned, span: int) -> None:
    ends = clock.now() + min(span, _longest(current_program()))
    rule.locked_until = max(ends, rule.lock_promised_until or 0)


def _longest(program: Program) -> int:
    return milliseconds(program.settings.limits.rule_lock)
