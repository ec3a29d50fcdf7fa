"""A redemption rule's form."""

from dataclasses import asdict, fields
from typing import Self

from flask import g
from werkzeug.datastructures import MultiDict

from blueprints.console.kit.choices import CURRENCIES
from blueprints.console.kit.fields import Amount, Choice, Paragraph, Whole, named
from blueprints.console.rules.version_form import VersionForm
from models.members import NO_TIER
from models.program import Category, RuleStatus, RuleVersion
from services.base import clock
from services.program.terms import CATEGORY_NAMES, Draft, Terms
from services.reports import impact
from services.rules.families import REDEMPTION
from services.rules.merging import Fields


class RuleForm(VersionForm):
    family = REDEMPTION
    warnings = staticmethod(impact.warnings)

    merchant_id = Choice("Business unit", required=True)
    category = Choice("Category", required=True, options=CATEGORY_NAMES)
    tier = Choice("Tier", "None covers every tier without its own rule.", required=True)
    status = Choice("Status", required=True, options=named(RuleStatus))
    points = Whole("Points", required=True)
    amount = Amount("Are worth", required=True)
    currency = Choice("Currency", required=True)
    minimum = Whole("Minimum", "The fewest points in a redemption.")
    offset = Whole("Step", "Amounts rise from the minimum by this.")
    max_per_txn = Whole("Cap per redemption")
    max_per_day = Whole("Cap per day", "For each member.")
    description = Paragraph("Description")

    def __init__(self, values: Fields, starts_at: int | None = None) -> None:
        super().__init__(values, starts_at)
        program = g.program
        units = {number: program.name_of(name) for name, number in program.merchant_ids.items()}
        self.merchant_id.offer(units, program.merchant_name)
        self.tier.offer(program.tiers, program.tier_name)
        self.currency.offer(CURRENCIES)

    @classmethod
    def for_new_rule(cls, wanted: MultiDict[str, str]) -> Self:
        in_force = g.program.rules.at(clock.now())
        if original := in_force.get(wanted.get("clone", type=int)):
            draft = original.terms.as_draft()
        else:
            draft = Draft(
                merchant_id=wanted.get(
                    "merchant_id", next(iter(g.program.merchant_ids.values()), None), int
                ),
                category=wanted.get("category", Category.DEFAULT),
                tier=wanted.get("tier", NO_TIER),
                status=RuleStatus.ACTIVE,
                currency=next((each.terms.currency for each in in_force.values()), "USD"),
            )
        return cls(asdict(draft))

    @staticmethod
    def values_of(version: RuleVersion) -> Fields:
        return asdict(Terms.of(version).as_draft())

    def draft(self) -> Draft:
        return Draft(**{each.name: self[each.name].data for each in fields(Draft)})
