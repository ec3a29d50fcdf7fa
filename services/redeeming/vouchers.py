"""Buying a voucher with points, and a member's vouchers."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, select

from models.base import db
from models.vouchers import Voucher, VoucherStatus
from services.access.sessions import Session
from services.base import clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts, vouchers
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.members import tiers
from services.program.current import Program
from services.program.settings import Voucher as Definition
from services.redeeming import contributions
from services.redeeming.contributions import Pool


@dataclass(frozen=True, slots=True)
class Exchange:
    voucher: Voucher
    member: Account  # as it stands afterwards
    shares: list[tuple[Account, int]]  # who paid, and how many points


def on_offer(
    program: Program, member_id: int, actor: Actor, business_unit: str | None = None
) -> list[Definition]:
    """To the member's tier, whether or not they have the points."""
    if business_unit is not None:
        program.require_business_unit(business_unit)
    if not (program.settings.vouchers and program.settings.features.adhoc_redemption):
        return []
    tier = _tier(program, accounts.read_all([member_id])[member_id], clock.now())
    return [
        each
        for each in _within_reach(program, actor)
        if business_unit in (None, each.business_unit) and vouchers.is_for_tier(each, tier)
    ]


@transactional
def exchange(
    program: Program, session: Session, definition_id: str, business_unit: str, actor: Actor
) -> Exchange:
    journal, made = _work_out(program, session, definition_id, business_unit, actor, locked=True)
    journal.write()
    return made


def preview(
    program: Program, session: Session, definition_id: str, business_unit: str, actor: Actor
) -> Exchange:
    return _work_out(program, session, definition_id, business_unit, actor, locked=False)[1]


def of_member(
    member_id: int, actor: Actor, now: int, status: str | None = None, limit: int | None = None
) -> Sequence[Voucher]:
    """Newest first."""
    query = select(Voucher).filter_by(member_id=member_id)
    if actor.partner_id is not None:
        query = query.where(Voucher.redeemer_id.in_(actor.redeemers))
    if status:
        query = query.where(_has_status(status, now))
    return db.session.scalars(query.order_by(Voucher.id.desc()).limit(limit)).all()


def may_see_codes(session: Session, now: int) -> bool:
    """Only a session that could buy a voucher, as a code is all that it takes to spend one."""
    member = accounts.read_all([session.member_id])[session.member_id]
    accounts.load_standing([member], now)
    accounts.present_card(member, session.card)
    try:
        session.require_strong_identifier()
    except Refusal:
        return False
    return member.bar_to_redeeming() is None


def _has_status(status: str, now: int) -> ColumnElement[bool]:
    if status in (VoucherStatus.AVAILABLE, VoucherStatus.EXPIRED):
        is_over = Voucher.expires_at <= now
        in_time = is_over if status == VoucherStatus.EXPIRED else ~is_over
        return and_(Voucher.state == VoucherStatus.AVAILABLE, in_time)
    return Voucher.state == status


def _work_out(
    program: Program,
    session: Session,
    definition_id: str,
    business_unit: str,
    actor: Actor,
    *,
    locked: bool,
) -> tuple[Journal, Exchange]:
    program.require_feature("adhoc_redemption")
    session.require_strong_identifier()
    definition = _find(program, definition_id, business_unit, actor)

    member, household = accounts.with_household(session.member_id, locked=locked)
    journal = Journal(program, actor)
    accounts.load_standing(household, journal.now)
    accounts.present_card(member, session.card)
    if refusal := member.bar_to_redeeming():
        raise refusal
    if member.draws_on_household:
        contributions.require_known_logic(program)
    if not vouchers.is_for_tier(definition, _tier(program, member, journal.now)):
        why = f"The voucher {definition.id} is not offered to the member's tier."
        raise Refusal(Reason.UNKNOWN_VOUCHER_DEFINITION, why)
    if not journal.vouchers.has_room(member, definition):
        why = f"The member has had today's limit of {definition.per_day} of this voucher."
        raise Refusal(Reason.VOUCHER_LIMIT, why)

    pool = Pool.open_to(member, household)
    _require_points(program, member, pool, definition)
    shares = contributions.fund(program, member, pool, definition.points, None)
    values = contributions.split(vouchers.value_of(definition), [points for _, points in shares])
    paid = [(*share, value) for share, value in zip(shares, values, strict=True)]
    voucher = journal.vouchers.add(member, definition, paid, channel=session.channel)
    return journal, Exchange(voucher, member, shares)


def _within_reach(program: Program, actor: Actor) -> list[Definition]:
    return [each for each in program.settings.vouchers if actor.may_redeem_as(each.redeemer_id)]


def _find(program: Program, definition_id: str, business_unit: str, actor: Actor) -> Definition:
    program.require_business_unit(business_unit)
    for each in _within_reach(program, actor):
        if (each.id, each.business_unit) == (definition_id, business_unit):
            return each
    why = f"There is no voucher {definition_id} at {business_unit}."
    raise Refusal(Reason.UNKNOWN_VOUCHER_DEFINITION, why)


def _tier(program: Program, member: Account, now: int) -> str:
    return program.rule_tier(tiers.standing_of(program, member, now).tier)


def _require_points(program: Program, member: Account, pool: Pool, definition: Definition) -> None:
    if definition.points > pool.available:
        write, who = program.formats, "household" if member.draws_on_household else "member"
        why = (
            f"The voucher costs {write.points(definition.points)}, "
            f"and the {who} has {write.number(pool.available)} available."
        )
        figures = {"requiredPoints": definition.points, "availablePointBalance": pool.available}
        raise Refusal(Reason.INSUFFICIENT_FUNDS, why, subject=figures)
