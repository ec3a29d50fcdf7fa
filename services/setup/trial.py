"""A new member's purchase and redemption, by the tills' own services, and then rolled back."""

from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from math import ceil
from typing import NoReturn

from services.access import credentials
from services.access.sessions import Session
from services.base import clock, tokens
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.earning import purchases, sales
from services.earning.baskets import THOUSANDTHS, Basket, Line
from services.earning.records import Earned
from services.earning.sales import Sale
from services.members import profiles
from services.members.profiles import Profile
from services.program.current import Program
from services.program.earning_terms import Kind
from services.program.terms import Terms
from services.redeeming import balances, redemptions, reservations
from services.redeeming.offers import PAID_BY_EMAIL, Order
from services.redeeming.reservations import Reserved
from services.rules import coverage


@dataclass
class Trial:
    """As far as it got."""

    basket: Basket
    earned: Earned | None = None
    reserved: Reserved | None = None
    balance_left: int | None = None  # once it is redeemed
    refusal: str | None = None


class _RollBack(Exception):
    pass


def selling_issuers(program: Program) -> list[str]:
    return [each.id for each in program.settings.issuers if each.purchases]


def likely_amount(program: Program) -> Decimal:
    """Enough for a redemption, with some points left over."""
    now = clock.now()
    wanted = min((each.terms.smallest for each in program.rules.active_at(now).values()), default=1)
    for terms in (each.terms for each in program.earning.at(now)):
        if terms.is_active and terms.kind == Kind.SPEND and terms.per and terms.points:
            return terms.per * ceil(Decimal(wanted) * Decimal("1.2") / terms.points)
    return Decimal(100)


def run(
    program: Program, business_unit: str, issuer_id: str, amount: Decimal, actor: Actor
) -> Trial:
    currency = program.usual_currency
    line = Line(None, None, THOUSANDTHS, sales.read_amount(amount, currency))
    trial = Trial(Basket(business_unit, issuer_id, currency, clock.now(), (line,)))
    try:
        with suppress(_RollBack):
            _rehearse(program, trial, actor)
    except Refusal as refusal:
        trial.refusal = refusal.sentence
    return trial


@transactional
def _rehearse(program: Program, trial: Trial, actor: Actor) -> NoReturn:
    grants = [trial.basket.issuer_id], list(program.redeemers)
    partner, _ = credentials.add(f"Trial {tokens.new_id()}", *grants, False, actor)
    till = Actor.of_partner(partner.id, partner.name, *grants)
    session = Session("trial", profiles.enrol(Profile("Trial"), till).id)
    unit = trial.basket.business_unit

    trial.earned = earned = purchases.record(program, session, Sale(trial.basket, "trial"), till)
    offer, terms = _first_offer(program, unit, earned.tier)
    room = min(earned.available, program.settings.limits.reservation_allowance or earned.available)
    points = terms.most_redeemable(room, 0) or terms.smallest  # too few get the till's refusal
    order = Order(unit, offer.redeemer, offer.redemption, points)
    trial.reserved = reservations.reserve(program, session, order, till)
    redemptions.redeem(program, session, trial.reserved.token, unit, till)
    trial.balance_left = balances.standing_of(session.member_id).member.balance
    raise _RollBack


def _first_offer(program: Program, business_unit: str, tier: str) -> tuple[coverage.Offer, Terms]:
    for offer, rule in coverage.offers(program, clock.now()).items():
        is_here = (offer.business_unit, offer.tier) == (business_unit, tier)
        if rule and is_here and offer.redemption not in PAID_BY_EMAIL:
            return offer, rule.terms
    raise Refusal(Reason.NO_RULE, "No rule covers a redemption that a new member can make there.")
