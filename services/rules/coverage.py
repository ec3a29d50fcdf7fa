"""Which rule applies where, and where none does."""

from dataclasses import dataclass
from typing import NamedTuple

from models.members import NO_TIER
from models.program import Category
from services.base.formats import in_words
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, RuleInForce, Slot, Terms
from services.rules.lookup import Difference


@dataclass(frozen=True)
class CoverageRow:
    business_unit: str
    merchant_id: int
    category: str
    redemptions: list[tuple[str, str]]  # what is offered there, as redeemer and redemption
    rules: dict[str, RuleInForce | None]  # by tier


class Offer(NamedTuple):
    redeemer: str
    redemption: str
    business_unit: str
    tier: str


def offers(program: Program, instant: int) -> dict[Offer, RuleInForce | None]:
    """Each redemption, in each place and for each tier, with the rule that values it."""
    return {
        Offer(redeemer.id, redemption.id, unit, tier): program.rules.find(
            (program.merchant_ids[unit], redemption.category, tier), instant
        )
        for redeemer in program.settings.redeemers
        for redemption in redeemer.redemptions
        for unit in redeemer.business_units
        for tier in program.tiers
    }


def offers_moved(before: Program, after: Program, instant: int) -> list[Difference]:
    """The redemptions that other settings would put under another rule, or under none."""
    old, new = offers(before, instant), offers(after, instant)

    def terms(program: Program, found: dict[Offer, RuleInForce | None], offer: Offer) -> str:
        if (offer := offer._replace(tier=program.rule_tier(offer.tier))) not in found:
            return "Not offered"
        rule = found[offer]
        return rule.terms.in_words(program.formats) if rule else "No rule"

    def move(offer: Offer) -> tuple[str, str]:
        return terms(before, old, offer), terms(after, new, offer)

    moved = []
    for offer in old | new:
        was, would_be = move(offer)
        label = f"{in_words(offer.redemption).capitalize()} · {after.name_of(offer.business_unit)}"
        if offer.tier != NO_TIER:
            if (was, would_be) == move(offer._replace(tier=NO_TIER)):
                continue
            label += f", tier {before.tier_name(offer.tier)}"
        if was != would_be:
            moved.append(Difference(label, was, would_be))
    return moved


def grid(program: Program, instant: int) -> list[CoverageRow]:
    """A row for each business unit and category that offers a redemption or has a rule."""
    rows = []
    for unit, merchant_id in program.merchant_ids.items():
        for category in Category:
            offered = [
                (redeemer.id, redemption.id)
                for redeemer in program.settings.redeemers
                if unit in redeemer.business_units
                for redemption in redeemer.redemptions
                if redemption.category == category
            ]
            rules = {
                tier: program.rules.find((merchant_id, category, tier), instant)
                for tier in program.tiers
            }
            if offered or any(rules.values()):
                rows.append(CoverageRow(unit, merchant_id, category, offered, rules))
    return rows


def uncovered_redemptions(program: Program, instant: int) -> list[str]:
    warnings = []
    for row in grid(program, instant):
        if gaps := [tier for tier, rule in row.rules.items() if rule is None]:
            whom = "" if len(gaps) == len(row.rules) else f" for tier {', '.join(gaps)}"
            warnings += [
                f"{redeemer} {redemption} is offered at {row.business_unit}, "
                f"where no active {row.category} rule covers it{whom}."
                for redeemer, redemption in row.redemptions
            ]
    return warnings


def gaps_opened_by(program: Program, rule_id: int, terms: Terms, instant: int) -> list[str]:
    """A sentence for each place where members have a rule now, and would have none."""
    after = program.rules.plus(RuleInForce(rule_id, 0, 0, terms))
    warnings = []
    for row in grid(program, instant):
        slots: list[Slot] = [(row.merchant_id, row.category, t) for t, r in row.rules.items() if r]
        if lost := [slot[2] for slot in slots if after.find(slot, instant) is None]:
            names = ", ".join(program.tier_name(tier) for tier in lost)
            whom = "All members" if len(lost) == len(row.rules) else f"Members in tier {names}"
            warnings.append(
                f"{whom} would have no rule for {CATEGORY_NAMES[row.category]} redemptions at "
                f"{program.name_of(row.business_unit)}, so those would be refused."
            )
    return warnings
