"""The basket that a manager tries against a draft earning rule."""

from datetime import datetime, time
from decimal import Decimal
from typing import Any

from flask import g, request
from wtforms import FieldList, FormField
from wtforms import Form as Group

from blueprints.console.kit.fields import Amount, Choice, Day, Form, Text, TimeOfDay, by_name
from models.members import NO_TIER
from services.base import calendar, clock, money
from services.base.refusals import Refusal, invalid
from services.earning import sales
from services.earning.baskets import Basket, Line
from services.program.earning_terms import EarningTerms
from services.reports import earning_trial
from services.reports.earning_trial import Trial

_MOST_LINES = 30


class _LineForm(Group):
    sku = Text("Sku")
    category = Text("Category")
    quantity = Amount("Quantity")
    amount = Amount("Amount")


class BasketForm(Form):
    lines = FieldList(FormField(_LineForm), min_entries=2, max_entries=_MOST_LINES)
    day = Day("Day", required=True)
    time = TimeOfDay("Time", required=True)
    business_unit = Choice("Business unit", required=True)
    issuer = Choice("Issuer", required=True)
    tier = Choice("Tier", required=True)
    store = Text("Store")
    channel = Text("Channel")
    paid = Amount("Paid with points")

    def __init__(self, terms: EarningTerms | None) -> None:
        """It opens with a basket that the rule would pay on."""
        is_sent = "basket-day" in request.form
        super().__init__(
            prefix="basket", formdata=request.form if is_sent else None, data=_fitting(terms)
        )
        program = g.program
        self.business_unit.options = by_name(program.merchant_ids)
        self.issuer.options = by_name(each.id for each in program.settings.issuers)
        self.tier.options = program.tiers

    def tried(self, rule_id: int, terms: EarningTerms | None) -> Trial | None:
        """If it is None although there are terms, `problems` says why."""
        if not (self.validate() and terms):
            return None
        try:
            basket = self._basket(terms.currency)
        except Refusal as refusal:
            self.form_errors.append(refusal.sentence)
            return None
        return earning_trial.run(g.program, rule_id, terms, basket, self.tier.data)

    @property
    def problems(self) -> list[str]:
        lines = [
            f"Line {number}, {field.short_name}: {field.errors[0]}"
            for number, line in enumerate(self.lines, 1)
            for field in line
            if field.errors
        ]
        others = [
            f"{f.label.text}: {f.errors[0]}" for f in self if f.errors and f is not self.lines
        ]
        return [*lines, *others, *self.form_errors]

    def _basket(self, currency: str) -> Basket:
        lines = []
        for number, line in enumerate(self.lines.data, 1):
            if any(value is not None for value in line.values()):
                lines.append(_read_line(number, line, currency))
        if not lines:
            raise invalid("lines", "Give the basket a line.")
        at = calendar.to_instant(datetime.combine(self.day.data, self.time.data, g.program.zone))
        where = (self.business_unit.data, self.issuer.data, currency, at)
        basket = Basket(*where, tuple(lines), self.store.data, self.channel.data)
        if (paid := sales.read_amount(self.paid.data or Decimal(0), currency)) > basket.total:
            raise invalid("paid", "Points cannot pay for more than the basket's total.")
        return basket.paid_with_points(paid)


def _read_line(number: int, line: dict[str, Any], currency: str) -> Line:
    try:
        if line["amount"] is None:
            raise invalid("amount", "Enter the amount.")
        amount = sales.read_amount(line["amount"], currency)
        return Line(line["sku"], line["category"], sales.read_quantity(line["quantity"]), amount)
    except Refusal as refusal:
        raise invalid("lines", f"Line {number}: {refusal.sentence}") from None


def _fitting(terms: EarningTerms | None) -> dict[str, Any]:
    program, terms = g.program, terms or EarningTerms("", "", "USD")
    selling = sorted(program.settings.issuers, key=lambda each: not each.purchases)
    moment = _next_open(terms)
    amount = max(terms.minimum_spend or 0, money.to_decimal(5000, terms.currency))
    line = {"sku": _first(terms.skus), "category": _first(terms.categories)}
    return {
        "lines": [line | {"quantity": Decimal(1), "amount": amount}],
        "day": moment.date(),
        "time": moment.time(),
        "business_unit": _first(terms.business_units or program.merchant_ids),
        "issuer": _first(terms.issuers or [each.id for each in selling]),
        "tier": _first(terms.tiers) or NO_TIER,
        "store": _first(terms.stores),
        "channel": _first(terms.channels),
    }


def _next_open(terms: EarningTerms) -> datetime:
    zone, now = g.program.zone, clock.now()
    starts, ends = terms.window(zone)
    since = max(now, starts) if ends > now else now
    for day in (calendar.day_of(since + n * clock.DAY, zone) for n in range(8)):
        if minutes := terms.minutes_on(day, zone, (since, ends)):
            nearest_noon = min(minutes, key=lambda minute: abs(minute - 12 * 60))
            return datetime.combine(day, time(*divmod(nearest_noon, 60)))
    return calendar.to_datetime(since, zone)


def _first(names: Any) -> str | None:
    return next(iter(names), None)
