"""What a program still needs before a partner could reward a member, and redeem their points."""

from sqlalchemy import func, select

from models.base import db
from models.members import AccountStatus, Member
from models.partners import Partner
from services.base import clock
from services.program.current import Program
from services.program.terms import Terms
from services.rules import coverage
from services.rules.coverage import Offer


def missing(program: Program) -> dict[str, str | None]:
    """For each step, what it still lacks, or None once it is done."""
    features, units = program.settings.features, program.merchant_ids
    issuers = {
        issuer_id
        for (issuer_id, _), code in program.reward_codes.items()
        if any(map(code.offered_in, units))
    }
    can_earn = any(each.terms.is_active for each in program.earning.at(clock.now()))
    selling = {
        each.id for each in program.settings.issuers if each.purchases and can_earn and units
    }
    offers = coverage.offers(program, clock.now())
    usable = [offer for offer, rule in offers.items() if rule and _allows_any(program, rule.terms)]
    return {
        "business_units": _first(("Every reward and redemption happens at one.", units)),
        "issuers": _first(
            ("No reward code is offered at a business unit.", issuers | selling),
            ("Rewards are switched off.", features.adhoc_reward or selling),
        ),
        "redeemers": _first(
            ("No redeemer has both a business unit and a redemption.", offers),
            ("Redemptions are switched off.", features.adhoc_redemption),
        ),
        "rules": _first(
            ("No active rule covers a redemption that is on offer.", any(offers.values())),
            ("The caps or the reservation allowance leave no amount to redeem.", usable),
        ),
        "partners": _partners_lack(issuers | selling, {offer.redeemer for offer in usable}),
        "members": _members_lack(program, usable),
    }


def _first(*needs: tuple[str, object]) -> str | None:
    return next((lack for lack, is_met in needs if not is_met), None)


def _allows_any(program: Program, terms: Terms) -> bool:
    allowance = program.settings.limits.reservation_allowance
    return terms.most_redeemable(allowance or terms.smallest, 0) > 0


def _partners_lack(issuers: set[str], redeemers: set[str]) -> str | None:
    grants = db.session.execute(
        select(Partner.issuers, Partner.redeemers).where(Partner.revoked_at.is_(None))
    ).all()
    return _first(
        (
            "No partner acts for an issuer that can reward.",
            any(issuers.intersection(each.issuers) for each in grants),
        ),
        (
            "No partner acts for a redeemer that a rule covers.",
            any(redeemers.intersection(each.redeemers) for each in grants),
        ),
    )


def _members_lack(program: Program, usable: list[Offer]) -> str | None:
    active = select(Member.id).where(Member.status == AccountStatus.ACTIVE)
    if not db.session.scalar(active.limit(1)):
        return "There is no active member."
    tiers = {offer.tier for offer in usable}
    if tiers and tiers != set(program.tiers):
        current = func.coalesce(Member.current_tier, Member.tier)
        in_tier = db.session.scalar(active.where(current.in_(tiers)).limit(1))
        return _first(("No active member is in a tier that has a rule.", in_tier))
    return None
