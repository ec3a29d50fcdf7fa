"""Holding points for a redemption."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import and_, bindparam, or_, select

from models.ledger import BY_STAFF, Hold, Reservation, ReservationState
from services.access.sessions import Session
from services.base import calendar, clock, tokens
from services.base.actors import Actor
from services.base.database.statements import Statement, constant, insert_row, total
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts
from services.ledger.accounts import Account
from services.ledger.lots import Purses
from services.members import tiers
from services.program.current import Program
from services.program.terms import RuleInForce, Terms
from services.redeeming import contributions, offers
from services.redeeming.contributions import Pool
from services.redeeming.offers import Offer, Order

_OF_MEMBER = Reservation.member_id == bindparam("member_id")
_IS_OPEN = and_(
    Reservation.state == constant(ReservationState.OPEN), Reservation.expires_at > bindparam("now")
)
_STANDS = and_(
    Reservation.state == constant(ReservationState.REDEEMED), Reservation.voided_at.is_(None)
)
_OPEN_POINTS = Statement(select(total(Reservation.points)).where(_OF_MEMBER, _IS_OPEN))
_POINTS_TODAY = Statement(
    select(total(Reservation.points)).where(
        _OF_MEMBER,
        Reservation.created_at >= bindparam("midnight"),
        Reservation.merchant_id == bindparam("merchant_id"),
        Reservation.category == bindparam("category"),
        or_(_IS_OPEN, _STANDS),
    )
)
_BLANK = dict.fromkeys(column.name for column in Reservation.__table__.columns)
_INSERT = Statement(insert_row(Reservation))
# By its token, so that nothing waits for the reservation's id.
_ITS_ID = select(Reservation.id).where(Reservation.token == bindparam("token")).scalar_subquery()
_INSERT_HOLD = Statement(insert_row(Hold).values(reservation_id=_ITS_ID))


@dataclass(frozen=True, slots=True)
class Reserved:
    token: str
    expires_at: int
    offer: Offer
    terms: Terms
    value_minor: int
    member: Account  # as it stands after the hold, like the pool
    pool: Pool
    tier: str


class Quote(NamedTuple):
    """A reservation that has passed every check, and is not yet made."""

    offer: Offer
    rule: RuleInForce
    member: Account
    pool: Pool
    tier: str
    parts: list[tuple[Account, int]]
    purses: Purses
    now: int

    @property
    def value_minor(self) -> int:
        return self.rule.terms.value_of(self.offer.points)


def quote(
    program: Program, session: Session, order: Order, actor: Actor, *, locked: bool = False
) -> Quote:
    program.require_feature("adhoc_redemption")
    session.require_strong_identifier()
    offer = offers.match(program, session.member_id, order, actor)

    member, household = accounts.with_household(session.member_id, locked=locked)
    now = clock.now()
    purses = Purses(program.settings.expiry, now)
    load_standing = accounts.ask_standing(household, now)
    read_lots = purses.ask_first_pages(household if member.draws_on_household else [member])
    room = allowance_left(program, member, now, offer.points)
    load_standing()
    read_lots()
    accounts.present_card(member, session.card)
    if refusal := member.bar_to_redeeming():
        raise refusal
    if member.draws_on_household:
        contributions.require_known_logic(program)
    named = None
    if order.contributions:
        named = contributions.check_named(program, member, household, order.contributions, offer)
    tier = tiers.standing_of(program, member, now).tier
    rule = _judge(program, member, tier, offer, now)
    if room < offer.points:
        why = f"The member's open reservations leave room for {program.formats.points(room)}."
        raise Refusal(Reason.OVER_ALLOWANCE, why)
    pool = Pool.open_to(member, household)
    parts = contributions.fund(program, member, pool, offer.points, named)
    return Quote(offer, rule, member, pool, tier, parts, purses, now)


@transactional
def reserve(program: Program, session: Session, order: Order, actor: Actor) -> Reserved:
    quoted = quote(program, session, order, actor, locked=True)
    offer, rule, member, pool, tier, parts, purses, now = quoted
    reserved = Reserved(
        token=tokens.new_id(),
        expires_at=now + offer.hold,
        offer=offer,
        terms=rule.terms,
        value_minor=quoted.value_minor,
        member=member,
        pool=pool,
        tier=tier,
    )
    _store(reserved, order, rule, actor, now)
    _hold(reserved, parts, purses, now)
    return reserved


def points_today(program: Program, member_id: int, terms: Terms, now: int) -> int:
    """What counts against the rule's daily cap."""
    if terms.max_per_day is None:
        return 0
    [points] = _POINTS_TODAY.one(
        member_id=member_id,
        midnight=calendar.midnight_before(now, program.zone),
        merchant_id=terms.merchant_id,
        category=terms.category,
        now=now,
    )
    return int(points)


def allowance_left(program: Program, member: Account, now: int, up_to: int) -> int:
    allowance = program.settings.limits.reservation_allowance
    if allowance is None:
        return up_to
    [reserved] = _OPEN_POINTS.one(member_id=member.id, now=now)
    return max(min(allowance - int(reserved), up_to), 0)


def _judge(program: Program, member: Account, tier: str, offer: Offer, now: int) -> RuleInForce:
    slot = (offer.merchant_id, offer.category, tier)
    rule = program.rules.find(slot, now)
    return program.rules.judge(
        slot,
        now,
        offer.points,
        redeemed_today=points_today(program, member.id, rule.terms, now) if rule else 0,
        is_catalogue=offer.points == offer.catalogue_points,
        write=program.formats,
    )


def _store(reserved: Reserved, order: Order, rule: RuleInForce, actor: Actor, now: int) -> None:
    offer = reserved.offer
    lines = [item.model_dump() | {"quantity": quantity} for item, quantity in offer.lines]
    row = _BLANK | {
        "token": reserved.token,
        "member_id": reserved.member.id,
        "partner_id": actor.partner_id or BY_STAFF,
        "created_at": now,
        "expires_at": reserved.expires_at,
        "business_unit": order.business_unit,
        "merchant_id": offer.merchant_id,
        "redeemer_id": order.redeemer_id,
        "redemption_id": order.redemption_id,
        "category": str(offer.category),
        "tier": reserved.tier,
        "points": offer.points,
        "value_minor": reserved.value_minor,
        "currency": rule.terms.currency,
        "rule_version_id": rule.version_id,
        "catalogue_points": offer.catalogue_points,
        "catalogue": json.dumps({"lines": lines}) if lines else None,
        "fulfilment_email_key": offer.email_key,
        "state": ReservationState.OPEN.value,
    }
    _INSERT.run_each([row])


def _hold(reserved: Reserved, parts: list[tuple[Account, int]], purses: Purses, now: int) -> None:
    values = contributions.split(reserved.value_minor, [points for _, points in parts])
    purses.read_enough(parts)
    holds = []
    for (account, points), value_minor in zip(parts, values, strict=True):
        covered = purses.of(account).choose(points)
        account.held += points
        holds.append(
            {
                "token": reserved.token,
                "member_id": account.id,
                "points": points,
                "value_minor": value_minor,
                "created_at": now,
                "held_until": reserved.expires_at,
                "lots": json.dumps(covered),
            }
        )
    _INSERT_HOLD.run_each(holds)
