"""One editor at a time. A lapsed lock counts as none."""

from models.audit import Action
from models.program import Rule
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.program.current import current_program, lock_program
from services.program.settings import milliseconds
from services.rules.lookup import get_rule


def refuse_if_locked(rule: Rule, actor: Actor) -> None:
    holder = rule.holder_at(clock.now())
    if holder and holder.id != actor.user_id:
        since = current_program().formats.moment(rule.locked_at or 0)
        raise Refusal(
            Reason.RULE_LOCKED,
            f"Since {since}, {holder.username} has held the lock on rule {rule.id}.",
            subject=holder.username,
        )


def rule_for_writing(rule_id: int, actor: Actor) -> Rule:
    lock_program()
    rule = get_rule(rule_id)
    refuse_if_locked(rule, actor)
    return rule


def clear(rule: Rule) -> None:
    rule.locked_by_id = rule.locked_at = rule.locked_until = None


@transactional
def take(rule_id: int, actor: Actor) -> None:
    """Take the lock, or renew one's own."""
    rule = rule_for_writing(rule_id, actor)
    if rule.holder_at(clock.now()) is None:
        audit.record(actor, Action.RULE_LOCKED, f"Rule {rule_id}")
        rule.locked_at = clock.now()
    _extend(rule, actor)


@transactional
def renew(rule_id: int, actor: Actor) -> bool:
    """Keep a lock that nobody else has touched. Unlike `take`, it never wins one back."""
    lock_program()
    rule = get_rule(rule_id)
    if rule.locked_by_id != actor.user_id:
        return False
    _extend(rule, actor)
    return True


@transactional
def take_over(rule_id: int, actor: Actor, reason: str) -> None:
    reason = bounds.required_reason(reason)
    lock_program()
    rule = get_rule(rule_id)
    holder = rule.holder_at(clock.now())
    audit.record(
        actor,
        Action.RULE_LOCK_TAKEN_OVER,
        f"Rule {rule_id}",
        reason=reason,
        before={"locked_by": holder and holder.username},
        after={"locked_by": actor.name},
    )
    rule.locked_at = clock.now()
    _extend(rule, actor)


@transactional
def release(rule_id: int, actor: Actor) -> None:
    rule = rule_for_writing(rule_id, actor)
    if rule.holder_at(clock.now()):
        audit.record(actor, Action.RULE_UNLOCKED, f"Rule {rule_id}")
    clear(rule)


def _extend(rule: Rule, actor: Actor) -> None:
    rule.locked_by_id = actor.user_id
    rule.locked_until = clock.now() + milliseconds(current_program().settings.limits.rule_lock)
