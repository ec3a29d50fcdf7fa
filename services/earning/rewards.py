"""Ad hoc rewards, from a partner, a rep or a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import bindparam, exists, select
from sqlalchemy.orm import aliased

from models.ledger import Entry, Transaction, TransactionType
from services.base import bounds
from services.base.actors import OPERATOR, Actor
from services.base.database.statements import Statement, constant
from services.base.database.transactions import transactional
from services.base.days import Day
from services.base.refusals import Reason, Refusal, invalid
from services.earning import timing
from services.ledger import accounts, merged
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
    last_day: Day | None = None
    import_id: int | None = None
    import_key: str | None = None


class Recorded(NamedTuple):
    """A reward that is in the ledger, or in a journal."""

    business_unit: str
    issuer_id: str
    reward_id: str
    points: int  # as asked for: a refund takes less if some had expired
    transaction_id: str
    message: str
    voided: bool
    lot_id: int | None

    def has_code_of(self, reward: Reward) -> bool:
        return self[:3] == (reward.business_unit, reward.issuer_id, reward.reward_id)


_void = aliased(Transaction)
RECORDED = (
    select(
        Transaction.business_unit,
        Transaction.issuer_id,
        Transaction.reward_id,
        Entry.points + Entry.waived,
        Transaction.transaction_id,
        Transaction.message,
        exists().where(
            _void.original_transaction_id == Transaction.transaction_id,
            _void.type == constant(TransactionType.VOID),
        ),
        Entry.lot_id,
    )
    .join_from(Transaction, Entry)
    .where(Transaction.type == constant(TransactionType.REWARD))
)
_WITH_REFERENCE = Statement(
    RECORDED.where(
        Transaction.reference_key == bindparam("reference"),
        Transaction.member_id == bindparam("member_id"),
    )
)


@transactional
def issue(program: Program, member_id: int, reward: Reward, actor: Actor) -> Receipt:
    if reward.reference and actor.may_issue_as(reward.issuer_id):
        account, earlier = _lock_and_recall(member_id, reward.reference)
    else:
        account, earlier = accounts.lock(member_id), []
    # A retry gets its first answer, even if the account or the program has changed since.
    if earlier and (receipt := first_answer(program, reward, earlier, actor)):
        return receipt
    journal = Journal(program, actor)
    recorded = add(journal, account, reward, earlier)
    journal.write()
    return Receipt(recorded.transaction_id, recorded.message)


def _lock_and_recall(member_id: int, reference: str) -> tuple[Account, list[Recorded]]:
    locked = accounts.ask_to_lock(member_id)
    own = _WITH_REFERENCE.rows(reference=bounds.as_seen(reference), member_id=member_id)
    if (account := locked()).has_merged:
        return account, with_reference(account, reference)
    return account, [Recorded(*row) for row in own]


def with_reference(member: merged.Survivor, reference: str) -> list[Recorded]:
    return [
        Recorded(*row)
        for each in merged.ids_of(member)
        for row in _WITH_REFERENCE.rows(reference=bounds.as_seen(reference), member_id=each)
    ]


def first_answer(
    program: Program, reward: Reward, earlier: Iterable[Recorded], actor: Actor = OPERATOR
) -> Receipt | None:
    """`earlier` is the member's rewards that have this one's reference."""
    alike = [
        each
        for each in earlier
        if each.has_code_of(reward) and (each.points > 0) == (reward.points > 0)
    ]
    for each in alike:  # several only where old references differed by what cannot be seen
        if each.points == reward.points and not each.voided:
            return Receipt(each.transaction_id, each.message, replayed=True)
    if not alike:
        return None
    # Partners that share an issuer share its references, but not their amounts.
    amount = "another amount" if actor.partner_id else program.formats.points(alike[0].points)
    what = "has been voided" if alike[0].voided else f"was for {amount}"
    why = f"The reference {reward.reference} belongs to an earlier reward, which {what}."
    raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference")


def add(
    journal: Journal, account: Account, reward: Reward, earlier: Sequence[Recorded] = ()
) -> Recorded:
    """Check a reward and add it to the journal. A negative one refunds `earlier` credits."""
    code = check(journal.program, account, reward, journal.actor)
    if reward.earned_at is not None and journal.actor.partner_id is not None:
        timing.require_timely(journal, reward.earned_at, "reward")
    refunded = _refunded_by(reward, earlier) if reward.points < 0 else []
    posting = journal.begin(
        TransactionType.REWARD,
        account,
        occurred_at=reward.earned_at,
        original_transaction_id=refunded[0].transaction_id if refunded else None,
        business_unit=reward.business_unit,
        issuer_id=reward.issuer_id,
        reward_id=reward.reward_id,
        message=code.message,
        reference=reward.reference,
        channel=reward.channel,
        import_id=reward.import_id,
        import_key=reward.import_key,
    )
    if reward.points > 0:
        part = posting.credit(account, reward.points, reward.last_day)
    else:
        part = posting.debit(account, -reward.points, [each.lot_id or 0 for each in refunded])
    identity = (reward.business_unit, reward.issuer_id, reward.reward_id, reward.points)
    return Recorded(*identity, posting.id, code.message, False, part.lot_id)


def _refunded_by(refund: Reward, earlier: Sequence[Recorded]) -> list[Recorded]:
    """Where a receipt earned under several codes: the refund's own first, then the oldest."""
    credits = (each for each in earlier if each.lot_id and each.issuer_id == refund.issuer_id)
    return sorted(credits, key=lambda each: (not each.has_code_of(refund), each.lot_id))


def check(program: Program, account: Account | None, reward: Reward, actor: Actor) -> RewardCode:
    """With no account, it checks only what is the same for every member."""
    program.require_feature("adhoc_reward")
    if not 0 < abs(reward.points) <= bounds.MAX_POINTS:
        most = program.formats.number(bounds.MAX_POINTS)
        raise invalid("points", f"The points must not be zero, or more than {most}.")
    program.require_business_unit(reward.business_unit)
    code = _offered_code(program, reward, actor)
    if account and (refusal := account.inactivity()):
        raise refusal
    maximum = min(program.settings.limits.max_reward, code.max_points or bounds.MAX_POINTS)
    if abs(reward.points) > maximum:
        why = f"The most in one {code.id} reward is {program.formats.points(maximum)}."
        raise Refusal(Reason.OVER_MAXIMUM, why, "points")
    return code


def _offered_code(program: Program, reward: Reward, actor: Actor) -> RewardCode:
    code = program.reward_codes.get((reward.issuer_id, reward.reward_id))
    if code is None or not actor.may_issue_as(reward.issuer_id):
        why = f"There is no reward code {reward.reward_id} under the issuer {reward.issuer_id}."
    elif not code.offered_in(reward.business_unit):
        why = f"The reward code {code.id} is not offered at {reward.business_unit}."
    else:
        return code
    raise Refusal(Reason.UNKNOWN_REWARD, why, "reward_id")
