"""Manual rewards, deductions and voids."""

from dataclasses import dataclass

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind
from services.base import bounds
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import invalid
from services.desk import acts, claims, limits
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.earning import rewards
from services.earning.rewards import Reward
from services.ledger import accounts, history, voids
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.program.current import Program


@dataclass(frozen=True)
class Preview:
    before: int
    after: int
    needs_approval: str | None  # why
    claimed: claims.Claims | None


class ManualReward(Act):
    kind, audited_as, may_repeat = AdjustmentKind.REWARD, Action.REWARD_ISSUED, True
    known_by = ("member_id", "points", "issuer_id", "reward_id")
    outlives_a_merge = True

    def name(self, request: Adjustment) -> str:
        return "Reward" if request.points > 0 else "Deduction"

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        _try_reward(program, request.member_id or 0, _reward_of(request), requester)
        return Size(request.points, abs(request.points))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        account = accounts.lock(request.member_id or 0)
        journal = Journal(program, requester)
        request.transaction_id = _add(journal, account, _reward_of(request))
        journal.write()


class Void(Act):
    kind, audited_as = AdjustmentKind.VOID, Action.TRANSACTION_VOIDED
    outlives_a_merge = True

    def name(self, request: Adjustment) -> str:
        return "Void"

    def lock(self, request: Adjustment) -> None:
        if original := history.by_id(request.target or ""):
            accounts.lock_all(voids.members_of(original))

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        original = history.find(request.target or "", requester)
        points = sum(part.points for part in voids.check(program, original, requester))
        made_by = select(Adjustment).filter_by(transaction_id=original.transaction_id)
        return Size(points, abs(points), undoes=db.session.scalar(made_by))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        member_id, target = request.member_id or 0, request.target or ""
        receipt = voids.void(program, member_id, target, requester, channel=CHANNEL)
        request.transaction_id = receipt.transaction_id


def check_reward(program: Program, member_id: int, reward: Reward, actor: Actor) -> Preview:
    before, after = _try_reward(program, member_id, reward, actor)
    size = Size(reward.points, abs(reward.points))
    receipt = bounds.optional_identifier(reward.reference, "reference")
    claimed = claims.on(receipt) if receipt and reward.points > 0 else None
    return Preview(before, after, limits.why_not_alone(program, size, actor), claimed)


@transactional
def request_reward(
    member_id: int, reward: Reward, note: str | None, key: str, actor: Actor
) -> Adjustment:
    receipt = bounds.optional_identifier(reward.reference, "reference")
    request = Adjustment(
        member_id=member_id,
        contents={"reference": receipt} if receipt else None,
        summary=receipt and f"Receipt {receipt}",
        points=reward.points,
        business_unit=reward.business_unit,
        issuer_id=reward.issuer_id,
        reward_id=reward.reward_id,
        note=bounds.optional_text(note, "note", bounds.MAX_NOTE),
    )
    return acts.submit(ManualReward(), request, actor, key)


@transactional
def request_void(transaction_id: str, reason: str, key: str, actor: Actor) -> Adjustment:
    owner_id, note = history.find(transaction_id, actor).member_id, bounds.required_reason(reason)
    request = Adjustment(member_id=owner_id, target=transaction_id, note=note)
    return acts.submit(Void(), request, actor, key)


def why_void_waits(program: Program, transaction_id: str, actor: Actor) -> str | None:
    return acts.why_it_waits(program, Void(), Adjustment(target=transaction_id), actor)


def _reward_of(request: Adjustment) -> Reward:
    code = (request.business_unit or "", request.issuer_id or "", request.reward_id or "")
    return Reward(*code, request.points, claims.receipt_of(request), CHANNEL)


def _try_reward(program: Program, member_id: int, reward: Reward, actor: Actor) -> tuple[int, int]:
    """The balance before and after."""
    code = program.reward_codes.get((reward.issuer_id, reward.reward_id))
    if code is None or not code.manual:
        raise invalid("reward_id", f"{reward.reward_id} is not a reason that staff may use.")
    account = accounts.read_all([member_id])[member_id]
    before = account.balance
    _add(Journal(program, actor), account, reward)
    return before, account.balance


def _add(journal: Journal, account: Account, reward: Reward) -> str:
    """The form's key stops a repeat. Unlike a till's reference, a receipt may come again."""
    earlier = rewards.with_reference(account, reward.reference) if reward.reference else ()
    return rewards.add(journal, account, reward, earlier).transaction_id
