"""A return, by lines, by amount or whole: shown with what it would do, then confirmed."""

from flask import g, render_template, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Amount, HiddenNumber, Switch, Text, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.purchases import ReviewedForm, finish
from services.base import bounds
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.desk import returns
from services.desk.acts import CHANNEL
from services.earning import receipts, sales
from services.earning.records import Bought
from services.earning.sales import Item, Refund

blueprint = access.screen("returns", "/transactions/<purchase_id>/return")


class ReturnForm(ReviewedForm):
    """`for_purchase` adds a quantity for each sku that was bought."""

    everything = Switch("Everything that is left")
    amount = Amount("Or an amount of money", "It comes off all the lines in proportion.")
    reference = Text("The return's receipt number", "With it, a till cannot record it again.")
    reason = reason_field()
    returns_seen = HiddenNumber(required=True)

    def __init__(self, bought: Bought) -> None:
        super().__init__(returns_seen=len(bought.returns))
        self.bought, kept = bought, receipts.by_sku(bought.kept_basket.lines)
        self.skus = [  # the field, the sku, and the quantity that is left
            (self[f"quantity_{place}"], sku, receipts.quantity(kept.get(key, (sku, 0))[1]))
            for place, (key, (sku, _)) in enumerate(receipts.by_sku(bought.basket.lines).items())
        ]

    @classmethod
    def for_purchase(cls, bought: Bought) -> "ReturnForm":
        sold = enumerate(receipts.by_sku(bought.basket.lines).values())
        quantities = {f"quantity_{place}": Amount(sku) for place, (sku, _) in sold}
        form: ReturnForm = type(cls.__name__, (cls,), quantities)(bought)
        return form

    def refund(self) -> Refund:
        items, amount = self._items(), self.amount.data
        ways = bool(items) + (amount is not None) + self.everything.data
        if ways != 1:
            why = "Say what came back" if ways == 0 else "Use only one way"
            raise invalid("", f"{why}: quantities, an amount, or everything that is left.")
        if amount is not None:
            sales.read_amount(amount, self.bought.currency)
        bounds.required_reason(self.reason.data)
        reference = bounds.optional_identifier(self.reference.data, "reference")
        reference = reference or returns.reference_for(self.key.data)
        return Refund(reference, items or None, amount, CHANNEL)

    def blame(self, refusal: Refusal) -> None:
        if refusal.reason is Reason.KEY_REUSED:
            self.returns_seen.put(len(returns.purchase(self.bought.transaction_id).returns))
        if refusal.reason is Reason.RETURN_EXCEEDS and self.amount.data is not None:
            refusal = invalid("amount", refusal.sentence)
        super().blame(refusal)

    def _items(self) -> list[Item]:
        given, problems = [(field, sku) for field, sku, _ in self.skus if field.data], Problems()
        for field, _ in given:
            try:
                sales.read_quantity(field.data)
            except Refusal as refusal:
                problems[field.name] = refusal.sentence
        problems.refuse_if_any()
        return [Item(sku, quantity=field.data) for field, sku in given]


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def enter(purchase_id: str) -> Page:
    form = ReturnForm.for_purchase(returns.purchase(purchase_id))
    back, title = url_for("transactions.show", transaction_id=purchase_id), "Enter a return"

    def act() -> Page:
        if form.step == "confirm":
            reason, key, seen = form.reason.data, form.key.data, form.returns_seen.data
            made = returns.request_return(purchase_id, form.refund(), reason, key, actor(), seen)
            return finish(made, "The return is recorded.", back)
        preview = returns.preview(g.program, purchase_id, form.refund(), actor())
        page = "members/purchases/return_confirm.html"
        return render_template(page, title=title, form=form, preview=preview, back=back), 200

    return dialog(title, form, act, back, template="members/purchases/return_form.html")
