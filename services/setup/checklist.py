"""What a program still needs before a till could earn points for a member, and spend them."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Text, case, cast, func, or_, select

from models.base import db
from models.members import NO_TIER, AccountStatus, Card, CardStatus, Member
from models.partners import Partner
from services.base import clock
from services.program.current import Program
from services.program.earning_terms import Kind
from services.program.settings import HOUSEHOLD_LOGICS
from services.program.terms import Terms
from services.redeeming.offers import PAID_BY_EMAIL
from services.rules import coverage
from services.rules.coverage import Offer


class _Source(NamedTuple):
    """An issuer from which the members of a tier can earn."""

    issuer: str
    tier: str


def missing(program: Program) -> dict[str, str | None]:
    """For each step, what it still lacks, or None once it is done."""
    features, units = program.settings.features, program.merchant_ids
    selling = [each.id for each in program.settings.issuers if each.purchases]
    rewards, purchases = set(_rewards(program)), set(_purchases(program, selling))
    sources = purchases | (rewards if features.adhoc_reward else set())
    offers = coverage.offers(program, clock.now())
    usable = {offer for offer, rule in offers.items() if rule and _allows_any(program, rule.terms)}
    issuers, redeemers = _granted()
    tills_earn = {each for each in sources if each.issuer in issuers}
    tills_spend = {each for each in usable if each.redeemer in redeemers}
    earning = {"earning": _first(("No active rule pays on a purchase today.", purchases))}
    return {
        "business_units": _first(("Every reward and redemption happens at one.", units)),
        "issuers": _first(
            ("None takes purchases, or has a reward code on offer.", rewards or selling),
            ("Rewards are switched off.", features.adhoc_reward or selling),
        ),
        **(earning if selling else {}),
        "redeemers": _first(
            ("No redeemer has both a business unit and a redemption.", offers),
            ("Redemptions are switched off.", features.adhoc_redemption),
        ),
        "rules": _first(
            ("No active rule covers a redemption that is on offer.", any(offers.values())),
            ("The caps or the reservation allowance leave no amount to redeem.", usable),
        ),
        "partners": _first(
            ("No partner acts for an issuer that gives points.", tills_earn),
            ("No partner acts for a redeemer that a rule covers.", tills_spend),
        ),
        "members": _members_lack(program, tills_earn, tills_spend),
    }


def _first(*needs: tuple[str, object]) -> str | None:
    return next((lack for lack, is_met in needs if not is_met), None)


def _rewards(program: Program) -> Iterator[_Source]:
    for (issuer, _), code in program.reward_codes.items():
        if any(map(code.offered_in, program.merchant_ids)):
            yield from (_Source(issuer, tier) for tier in program.tiers)


def _purchases(program: Program, selling: list[str]) -> Iterator[_Source]:
    now, units = clock.now(), program.merchant_ids
    for terms in (each.terms for each in program.earning.at(now)):
        starts, ends = terms.window(program.zone)
        pays_alone = terms.is_active and terms.kind != Kind.MULTIPLIER
        if pays_alone and starts <= now < ends and units.keys() & (terms.business_units or units):
            for issuer in set(selling).intersection(terms.issuers or selling):
                tiers = program.tiers.keys() & (terms.tiers or program.tiers)
                yield from (_Source(issuer, tier) for tier in tiers)


def _allows_any(program: Program, terms: Terms) -> bool:
    allowance = program.settings.limits.reservation_allowance
    return terms.most_redeemable(allowance or terms.smallest, 0) > 0


def _granted() -> tuple[set[str], set[str]]:
    """The issuers and the redeemers that some partner acts for."""
    live = select(Partner.issuers, Partner.redeemers).where(Partner.revoked_at.is_(None))
    grants = db.session.execute(live).all()
    issuers = {issuer for each in grants for issuer in each.issuers}
    return issuers, {redeemer for each in grants for redeemer in each.redeemers}


def _members_lack(program: Program, sources: set[_Source], offers: set[Offer]) -> str | None:
    free = (
        select(Member.id)
        .join(Card, Card.loyalty_id == Member.loyalty_id)
        .where(Member.status == AccountStatus.ACTIVE, Card.status == CardStatus.ACTIVE)
        .where(~Member.fraud_block)
        .limit(1)
    )
    if program.settings.households.logic not in HOUSEHOLD_LOGICS:
        free = free.where(Member.household_id.is_(None))
    if not db.session.scalar(free):
        return "There is no active member who may redeem."
    if not (sources and offers):  # an earlier step says so
        return None
    earning = {each.tier for each in sources}
    spending = earning & {each.tier for each in offers}
    at_a_till = earning & {each.tier for each in offers if each.redemption not in PAID_BY_EMAIL}
    if at_a_till == set(program.tiers):
        return None
    stored = func.coalesce(Member.current_tier, Member.tier)
    tier = case((stored.in_(program.tiers), stored), else_=NO_TIER)
    has_address = cast(Member.email_book, Text) != "{}"
    served = free.where(tier.in_(spending), or_(tier.in_(at_a_till), has_address))
    return _first(
        ("The rules let no active member both earn and spend.", db.session.scalar(served))
    )
