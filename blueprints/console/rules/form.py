"""The rule editor's form."""

from dataclasses import asdict, fields

from flask import g

from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Amount,
    Choice,
    Confirmation,
    Form,
    HiddenNumber,
    LocalTime,
    Paragraph,
    Text,
    Whole,
    named,
)
from models.program import Rule, RuleStatus
from services.base import money
from services.base.refusals import Reason, Refusal
from services.program.terms import CATEGORY_NAMES, Draft, Terms
from services.reports import impact
from services.rules import editing
from services.rules.validation import validate

_CURRENCIES = {
    code: f"{code} · {money.CURRENCIES[code].currency_name}" for code in sorted(money.CURRENCIES)
}
# The banner above the form explains these, and offers a way on.
SHOWN_IN_BANNER = (Reason.RULE_LOCKED, Reason.RULE_STALE)


class RuleForm(Form):
    merchant_id = Choice("Business unit", required=True)
    category = Choice("Category", required=True, options=CATEGORY_NAMES)
    tier = Choice("Tier", "None covers every tier without its own rule.", required=True)
    status = Choice("Status", required=True, options=named(RuleStatus))
    points = Whole("Points", required=True)
    amount = Amount("Are worth", required=True)
    currency = Choice("Currency", required=True, options=_CURRENCIES)
    minimum = Whole("Minimum", "The fewest points in a redemption.")
    offset = Whole("Step", "Amounts rise from the minimum by this.")
    max_per_txn = Whole("Cap per redemption")
    max_per_day = Whole("Cap per day", "For each member.")
    description = Paragraph("Description")
    starts_at = LocalTime("Starts")
    seen_at = HiddenNumber()
    reason = Text("Reason for taking over")
    confirm = Confirmation("I have checked this, and want to go ahead")

    def __init__(self, draft: Draft, **values: object) -> None:
        super().__init__(data=asdict(draft) | values)
        program = g.program
        units = {number: name for name, number in program.merchant_ids.items()}
        self.merchant_id.offer(units, program.merchant_name)
        self.tier.offer(program.tiers, program.tier_name)
        self.starts_at.description = f"Empty means at once. Times are in {program.zone.key}."

    def draft(self) -> Draft:
        return Draft(**{each.name: self[each.name].data for each in fields(Draft)})

    def check(self, rule: Rule | None) -> Terms | None:
        """Marks every problem that a save would meet. Returns the terms if they are valid."""
        readable, terms = self.validate(), None
        try:
            terms = validate(g.program, self.draft())  # kept even if a lock refuses the save
            editing.check(g.program, rule, self.draft(), actor(), starts_at=self.starts_at.data)
        except Refusal as refusal:
            if refusal.reason not in SHOWN_IN_BANNER:
                self.blame(refusal)
        if not (readable and terms):
            return None
        self.confirm.warn(impact.warnings(g.program, rule.id if rule else impact.NEW_RULE, terms))
        return terms
