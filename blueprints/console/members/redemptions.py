"""Redeeming for a member, with the value shown first."""

import json

from flask import g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Choice, Hidden, Whole
from blueprints.console.kit.pages import GET_AND_POST, Page
from blueprints.console.members.live_forms import LiveForm, live_dialog
from models.members import Member
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal, invalid
from services.desk import adjustments, redemptions
from services.members import lookup
from services.program.settings import Redeemer
from services.redeeming import balances
from services.redeeming.offers import PAID_BY_EMAIL, Order

blueprint = access.screen("redemptions", "/members/<account_id>/redeem")


class RedemptionForm(LiveForm):
    place = Choice("Redeem as", required=True)
    points = Whole("Points", render_kw={"autofocus": True})
    item = Choice("Or a catalogue item")
    quantity = Whole("Quantity", render_kw={"placeholder": "1"})
    email_key = Choice("Pay to")
    price = Hidden()

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        program, places = g.program, redemptions.places(g.program, member.id)
        redeemers = [program.redeemers[key] for key in dict.fromkeys(p.redeemer_id for p in places)]
        sellers = [each for each in redeemers if each.catalogue]

        def by(redeemer_id: str, among: list[Redeemer]) -> str:
            return f" ({program.name_of(redeemer_id)})" if len(among) > 1 else ""

        self.place.options = {
            json.dumps(each): f"{in_words(each.redemption_id).capitalize()}, "
            f"{program.name_of(each.business_unit)}{by(each.redeemer_id, redeemers)}"
            for each in places
        }
        available = balances.standing_of(member.id).pool.available
        self.points.description = f"{program.formats.points(available)} available."
        self.item.options = {"": "None"} | {
            json.dumps([redeemer.id, item.id]): f"{item.name}, "
            f"{program.formats.points(item.points)}{by(redeemer.id, sellers)}"
            for redeemer in sellers
            for item in redeemer.catalogue
        }
        if len(self.item.options) == 1:
            del self.item, self.quantity
        if (book := member.email_book) and any(p.redemption_id in PAID_BY_EMAIL for p in places):
            self.email_key.options = {key: f"{key}: {email}" for key, email in book.items()}
        else:
            del self.email_key

    @property
    def is_paid_by_email(self) -> bool:
        options = self.place.options
        chosen = self.place.text if self.place.text in options else next(iter(options), None)
        return chosen is not None and json.loads(chosen)[-1] in PAID_BY_EMAIL

    def wanted(self) -> Order:
        place = redemptions.Place(*json.loads(self.place.data))
        email_key = self.data.get("email_key") if self.is_paid_by_email else None
        if not self.data.get("item"):
            if self.points.data is None or self.points.data <= 0:
                raise invalid("points", "Enter a number above zero, or choose an item.")
            return Order(*place, self.points.data, email_key=email_key)
        redeemer_id, item_id = json.loads(self.item.data)
        quantity = 1 if self.quantity.data is None else self.quantity.data
        if self.points.data is not None:
            raise invalid("item", "Enter points or choose an item, but not both.")
        if redeemer_id != place.redeemer_id:
            seller = g.program.name_of(redeemer_id)
            raise invalid("item", f"This is in the catalogue of {seller}. Redeem it there.")
        if quantity <= 0:
            raise invalid("quantity", "Enter a number above zero.")
        return Order(*place, None, [(item_id, quantity)], email_key=email_key)

    def blame(self, refusal: Refusal) -> None:
        if refusal.reason is Reason.EMAIL_KEY_REQUIRED and "email_key" not in self:
            why = "This is paid to an email in the member's address book. Add one in their profile."
            refusal = invalid("place", why)
        elif self.data.get("item") and "points" in refusal.fields:
            refusal = invalid("item", refusal.sentence)
        super().blame(refusal)


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def redeem(account_id: str) -> Page:
    member, program = lookup.get(account_id), g.program
    form = RedemptionForm(member)

    def act() -> str:
        sent = (form.price.data or "", form.note.data, form.key.data)
        made = redemptions.request_redemption(member.id, form.wanted(), *sent, actor())
        done = f"Redeemed {program.formats.points(made.moved)}: {made.summary}."
        return adjustments.outcome(program, made, done)

    return live_dialog(
        f"Redeem for {member.label}",
        form,
        lambda: redemptions.preview(program, member.id, form.wanted(), actor()),
        act,
        "members/redemptions",
    )
