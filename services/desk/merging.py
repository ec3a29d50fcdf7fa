"""Merging two accounts. Either one's cards reach all the points afterwards, so both sides count."""

from dataclasses import dataclass
from typing import Any

from models.desk import Adjustment, AdjustmentKind
from models.members import Member
from models.vouchers import VoucherStatus
from services.base import bounds, clock
from services.base.actors import OPERATOR, Actor
from services.base.database.transactions import transactional
from services.desk import acts, limits, pooling
from services.desk.acts import Act
from services.desk.limits import Size
from services.ledger import accounts
from services.ledger.accounts import Account
from services.members import households, lookup, merges, tiers
from services.members.tiers import Standing
from services.program.current import Program
from services.redeeming import vouchers

_SHOWN = ("first_name", "last_name", "email", "phone", "external_id", "status", "fraud_block")


@dataclass(frozen=True)
class Side:
    """One column of the preview."""

    profile: dict[str, Any]
    account: Account
    tier: Standing
    cards: list[tuple[str, str]]  # each number and its status, the current card first
    vouchers: int  # that are available
    household_role: str | None


@dataclass(frozen=True)
class Preview:
    leaving: Side
    kept: Side
    after: Side
    needs_approval: str | None  # why


class Merge(Act):
    """The member is merged into the other member."""

    kind = AdjustmentKind.MERGE

    def name(self, request: Adjustment) -> str:
        return "Merge"

    def lock(self, request: Adjustment) -> None:
        households.lock(request.member_id or 0, request.other_member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        return _size(*(lookup.by_id(n or 0) for n in (request.member_id, request.other_member_id)))

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        ids = (request.member_id or 0, request.other_member_id or 0)
        made = merges.merge(*ids, requester, request.note)
        request.transaction_id = made.transaction_id if made else None


@transactional
def request_merge(
    member: Member, into: Member, note: str | None, key: str, actor: Actor
) -> Adjustment:
    request = Adjustment(
        member_id=member.id,
        other_member_id=into.id,
        summary=f"Card {member.loyalty_id} into card {into.loyalty_id}",
        note=bounds.optional_text(note, "note", bounds.MAX_NOTE),
    )
    return acts.submit(Merge(), request, actor, key)


def preview(program: Program, member: Member, into: Member, actor: Actor) -> Preview:
    """Call it in a snapshot."""
    plan = merges.plan(program, member, into, actor, locked=False)
    leaving, kept = _side(program, member), _side(program, into)
    role, _ = households.place_after_merge(member, into)
    is_left_alone = into.household_id and set(households.members_with(into)) == {member, into}
    after = Side(
        {name: plan.profile.get(name, value) for name, value in kept.profile.items()},
        plan.survivor,
        tiers.standing_together(program, plan.survivor, leaving.account, clock.now()),
        kept.cards + leaving.cards,
        kept.vouchers + leaving.vouchers + len(plan.journal.vouchers),
        None if is_left_alone else role,
    )
    return Preview(leaving, kept, after, limits.why_not_alone(program, _size(member, into), actor))


def _side(program: Program, member: Member) -> Side:
    account, now = accounts.read_all([member.id])[member.id], clock.now()
    accounts.load_standing([account], now)
    cards = sorted(member.cards, key=lambda card: card.loyalty_id != member.loyalty_id)
    return Side(
        {name: getattr(member, name) for name in _SHOWN},
        account,
        tiers.standing_of(program, account, now),
        [(card.loyalty_id, card.status) for card in cards],
        len(_voucher_points(member)),
        member.household_role,
    )


def _size(member: Member, into: Member) -> Size:
    """Whoever draws on the household's pool gains too, if one of the two was outside it."""
    merges.check(member, into)
    everyone = {*households.members_with(member), *households.members_with(into)}
    together = _reach(member) | _reach(into)
    reaches = {each: everyone for each in everyone if pooling.draws(each)}
    gains = {
        str(each.id): {f"balance {e.id}": e.balance for e in reach - _reach(each)}
        for each, reach in (reaches | {member: together, into: together}).items()
    }
    for one, other in ((member, into), (into, member)):
        gains[str(one.id)][f"vouchers {other.id}"] = sum(_voucher_points(other))
    return Size(gains=gains)


def _reach(member: Member) -> set[Member]:
    """Those whose points they can spend."""
    return set(households.members_with(member)) if pooling.draws(member) else {member}


def _voucher_points(member: Member) -> list[int]:
    found = vouchers.of_member(member.id, OPERATOR, clock.now(), VoucherStatus.AVAILABLE)
    return [each.points for each in found]
