"""Ad hoc rewards, from a partner, a rep or a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import bindparam, exists, select
from sqlalchemy.orm import aliased

from models.ledger import Entry, EntryType
from services.base import bounds, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.journal import Journal, Receipt
from services.program.current import Program
from services.program.settings import RewardCode


@dataclass(frozen=True, slots=True)
class Reward:
    business_unit: str
    issuer_id: str
    reward_id: str
    points: int
    reference: str | None = None
    channel: str | None = None
    earned_at: int | None = None
    import_key: str | None = None


_void = aliased(Entry)
EARLIER_REWARDS = select(
    Entry.business_unit,
    Entry.issuer_id,
    Entry.reward_id,
    Entry.points,
    Entry.transaction_id,
    Entry.message,
    exists().where(_void.voids_id == Entry.id),
).where(Entry.type == constant(EntryType.REWARD))
_WITH_REFERENCE = Statement(
    EARLIER_REWARDS.where(
        Entry.reference == bindparam("reference"), Entry.member_id == bindparam("member_id")
    )
)


@transactional
def issue(program: Program, member_id: int, reward: Reward, actor: Actor) -> Receipt:
    account = accounts.lock(member_id)
    # A retry gets its first answer, even if the account or the program has changed since.
    if reward.reference and actor.may_issue_as(reward.issuer_id):
        earlier = _WITH_REFERENCE.rows(reference=reward.reference, member_id=member_id)
        if receipt := first_answer(program, reward, earlier):
            return receipt
    journal = Journal(program, actor)
    receipt = add(journal, account, reward)
    journal.write()
    return receipt


def first_answer(
    program: Program, reward: Reward, earlier: Iterable[Sequence[Any]]
) -> Receipt | None:
    """`earlier` is the member's `EARLIER_REWARDS` that have this reward's reference."""
    identity = (reward.business_unit, reward.issuer_id, reward.reward_id, reward.points > 0)
    for unit, issuer_id, reward_id, points, transaction_id, message, voided in earlier:
        if (unit, issuer_id, reward_id, points > 0) != identity:
            continue
        if points == reward.points and not voided:
            return Receipt(transaction_id, message)
        what = "has been voided" if voided else f"was for {program.formats.points(points)}"
        raise Refusal(
            Reason.DUPLICATE_REFERENCE,
            f"The reference {reward.reference} belongs to an earlier reward, which {what}.",
            "reference",
        )
    return None


def add(journal: Journal, account: Account, reward: Reward) -> Receipt:
    """Check a reward and add it to the journal."""
    program = journal.program
    program.require_feature("adhoc_reward")
    if not 0 < abs(reward.points) <= bounds.MAX_POINTS:
        most = program.formats.number(bounds.MAX_POINTS)
        raise invalid("points", f"The points must not be zero, or more than {most}.")
    program.require_business_unit(reward.business_unit)
    code = _offered_code(program, reward, journal.actor)
    if refusal := account.inactivity():
        raise refusal
    maximum = min(program.settings.limits.max_reward, code.max_points or bounds.MAX_POINTS)
    if abs(reward.points) > maximum:
        why = f"The most in one {code.id} reward is {program.formats.points(maximum)}."
        raise Refusal(Reason.OVER_MAXIMUM, why, "points")

    transaction_id = tokens.new_id()
    journal.add(
        account,
        EntryType.REWARD,
        reward.points,
        transaction_id,
        occurred_at=reward.earned_at,
        business_unit=reward.business_unit,
        issuer_id=reward.issuer_id,
        reward_id=reward.reward_id,
        message=code.message,
        reference=reward.reference,
        channel=reward.channel,
        import_key=reward.import_key,
    )
    return Receipt(transaction_id, code.message)


def _offered_code(program: Program, reward: Reward, actor: Actor) -> RewardCode:
    code = program.reward_codes.get((reward.issuer_id, reward.reward_id))
    if code is None or not actor.may_issue_as(reward.issuer_id):
        why = f"There is no reward code {reward.reward_id} under the issuer {reward.issuer_id}."
    elif not code.offered_in(reward.business_unit):
        why = f"The reward code {code.id} is not offered at {reward.business_unit}."
    else:
        return code
    raise Refusal(Reason.UNKNOWN_REWARD, why, "reward_id")
