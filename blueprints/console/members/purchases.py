"""A missed receipt: typed in, shown with what the rules give, then confirmed."""

from datetime import datetime, time
from typing import Any

from flask import g, render_template, request, url_for
from wtforms import FieldList, FormField
from wtforms import Form as Group

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Amount,
    Choice,
    Day,
    Form,
    Hidden,
    Paragraph,
    Text,
    TimeOfDay,
    as_is,
    by_name,
)
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, done
from blueprints.console.members.page import page_of
from models.desk import Adjustment
from services.base import bounds, calendar, clock, tokens
from services.base.refusals import Reason, Refusal, invalid
from services.desk import adjustments, purchases
from services.earning import sales
from services.earning.baskets import Basket, Line
from services.earning.sales import Item, Sale
from services.members import lookup

blueprint = access.screen("purchases", "/members/<account_id>/purchase")

_MOST_LINES = 200


class ReviewedForm(Form):
    """Its buttons send a `step`. Only reviewing and confirming judge what was typed."""

    key = Hidden(required=True)

    def __init__(self, **data: Any) -> None:
        super().__init__(key=tokens.new_id() if request.method == "GET" else None, **data)
        self.step = request.form.get("step")

    def validate(self, extra_validators: Any = None) -> bool:
        return self.step not in ("edit", "more") and bool(super().validate(extra_validators))

    def blame(self, refusal: Refusal) -> None:
        if refusal.reason is Reason.KEY_REUSED:  # once warned, the rep may send it as a new one
            self.key.raw_data = [tokens.new_id()]
        super().blame(refusal)


class _LineForm(Group):
    sku = Text("Sku")
    category = Text("Category")
    quantity = Amount("Quantity", render_kw={"placeholder": "1"})
    amount = Amount("Amount")


class _Lines(FieldList):  # type: ignore[type-arg]
    kind = "lines"


class PurchaseForm(ReviewedForm):
    reference = Text("Receipt number", required=True, render_kw={"autofocus": True})
    store = Text("Store")
    day = Day("Day", required=True)
    time = TimeOfDay("Time")
    business_unit = Choice("Business unit", required=True)
    issuer_id = Choice("Issuer", required=True)
    currency = Choice("Currency", required=True)
    channel = Text("Channel")
    lines = _Lines(FormField(_LineForm), min_entries=3, max_entries=_MOST_LINES)
    note = Paragraph("Note", "What happened, for whoever takes the next call.")

    def __init__(self) -> None:
        program, now = g.program, clock.now()
        super().__init__(day=calendar.day_of(now, program.zone))
        self.already_earned: object = None  # the id of the purchase that has this receipt
        self.business_unit.options = by_name(program.merchant_ids)
        self.issuer_id.options = by_name(e.id for e in program.settings.issuers if e.purchases)
        currencies = [each.terms.currency for each in program.earning.at(now)]
        tiering = program.settings.tiering
        self.currency.options = as_is(filter(None, [*currencies, tiering and tiering.currency]))
        for _ in range(min(5, _MOST_LINES - len(self.lines)) if self.step == "more" else 0):
            self.lines.append_entry()

    def sale(self) -> Sale:
        reference = bounds.required_identifier(self.reference.data, "reference")
        bounds.optional_text(self.note.data, "note", bounds.MAX_NOTE)
        at = self.time.data or self.day.time_given()
        moment = datetime.combine(self.day.data, at or time(), g.program.zone)
        basket = Basket(
            self.business_unit.data,
            self.issuer_id.data,
            self.currency.data,
            calendar.to_instant(moment),
            self._lines(),
            bounds.optional_identifier(self.store.data, "store"),
            bounds.optional_identifier(self.channel.data, "channel"),
            has_time=at is not None,
        )
        return Sale(basket, reference)

    def blame(self, refusal: Refusal) -> None:
        if refusal.reason is Reason.DUPLICATE_REFERENCE:
            self.already_earned = refusal.subject
        name, *place = next(iter(refusal.fields), "").split(".")
        if name == "occurred_at":
            self.day.errors = [refusal.sentence]
        elif place:
            self._filled()[int(place[0])][place[1]].errors = [refusal.sentence.partition(": ")[2]]
            self.form_errors.append("Check the receipt's lines.")
        elif name == "lines":
            self.form_errors.append(refusal.sentence)
        else:
            super().blame(refusal)

    def _filled(self) -> list[Any]:
        return [line for line in self.lines if any(field.data is not None for field in line)]

    def _lines(self) -> tuple[Line, ...]:
        if not (filled := self._filled()):
            raise invalid("lines", "Enter the receipt's lines, or just its total as an amount.")
        for position, line in enumerate(filled):
            if line.amount.data is None:
                raise invalid(f"lines.{position}.amount", f"Line {position + 1}: Enter the amount.")
        return sales.read_lines([Item(**line.data) for line in filled], self.currency.data)


def finish(made: Adjustment, said: str, back: str) -> Page:
    """Go to what was recorded, or back if it waits."""
    if made.transaction_id:
        back = url_for("transactions.show", transaction_id=made.transaction_id)
    return done(adjustments.outcome(g.program, made, said), back)


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def enter(account_id: str) -> Page:
    member, form = lookup.get(account_id), PurchaseForm()
    back, title = page_of(member), f"Missed receipt for {member.label}"

    def act() -> Page:
        if form.step == "confirm":
            note, key = form.note.data, form.key.data
            made = purchases.request_purchase(member.id, form.sale(), note, key, actor())
            return finish(
                made, f"The receipt earned {g.program.formats.points(made.points)}.", back
            )
        preview = purchases.preview(g.program, member.id, form.sale(), actor())
        page = "members/purchases/confirm.html"
        return render_template(page, title=title, form=form, preview=preview, back=back), 200

    return dialog(title, form, act, back, template="members/purchases/form.html")
