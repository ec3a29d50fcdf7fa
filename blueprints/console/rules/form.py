"""A redemption rule's form."""

from dataclasses import asdict, fields

from flask import g

from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Amount, Choice, Paragraph, Whole, named
from blueprints.console.rules.version_form import VersionForm
from models.program import RuleStatus, RuleVersion, Versioned
from services.base import money
from services.base.refusals import Reason, Refusal
from services.program.terms import CATEGORY_NAMES, Draft, Terms
from services.reports import impact
from services.rules import editing
from services.rules.merging import Fields
from services.rules.validation import validate

_CURRENCIES = {
    code: f"{code} · {money.CURRENCIES[code].currency_name}" for code in sorted(money.CURRENCIES)
}
# The banner above the form explains these, and offers a way on.
SHOWN_IN_BANNER = (Reason.RULE_LOCKED, Reason.RULE_STALE)


class RuleForm(VersionForm):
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

    def __init__(self, draft: Draft, starts_at: int | None = None, **values: object) -> None:
        super().__init__(asdict(draft) | values, starts_at)
        program = g.program
        units = {number: name for name, number in program.merchant_ids.items()}
        self.merchant_id.offer(units, program.merchant_name)
        self.tier.offer(program.tiers, program.tier_name)
        self.currency.offer(_CURRENCIES)

    @staticmethod
    def values_of(version: RuleVersion) -> Fields:
        return asdict(Terms.of(version).as_draft())

    def draft(self) -> Draft:
        return Draft(**{each.name: self[each.name].data for each in fields(Draft)})

    def check(self, rule: Versioned | None) -> Terms | None:
        """Marks every problem that a save would meet. Returns the terms if they are valid."""
        readable, terms = self.validate(), None
        try:
            terms = validate(g.program, self.draft())  # kept even if a lock refuses the save
            editing.check(g.program, rule, self.draft(), actor(), starts_at=self.start())
        except Refusal as refusal:
            if refusal.reason not in SHOWN_IN_BANNER:
                self.blame(refusal)
        if not (readable and terms):
            return None
        self.confirm.warn(impact.warnings(g.program, rule.id if rule else impact.NEW_RULE, terms))
        return terms
