"""Giving points to another member, who is found as the search box would find them."""

from flask import g
from wtforms import ValidationError

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Hidden, Text, Whole
from blueprints.console.kit.pages import GET_AND_POST, Page
from blueprints.console.members.live_forms import LiveForm, live_dialog
from models.members import Member
from services.base.refusals import Refusal, invalid
from services.desk import adjustments, transfers
from services.members import lookup, search
from services.redeeming import balances

blueprint = access.screen("transfers", "/members/<account_id>/transfer")

_MOST_MATCHES = 6
_MOST_READ = 60  # so that a common surname still finds the household


class TransferForm(LiveForm):
    to = Text("To", "A name, card, email or phone number, as in the search box.", required=True)
    points = Whole("Points", required=True)
    chosen = Hidden()  # the account id, where several members match

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self.matches: list[Member] = []
        self.has_more = False
        available = balances.standing_of(member.id).member.available
        self.points.description = f"{g.program.formats.points(available)} of their own available."

    def shares_household(self, other: Member) -> bool:
        return other.household_id is not None and other.household_id == self.member.household_id

    def validate_to(self, field: Text) -> None:
        if field.data is None:
            return
        found = search.find(g.program, field.data, _MOST_READ)
        others = [each for each in found.people if each.id != self.member.id]
        self.matches = sorted(others, key=self.shares_household, reverse=True)[:_MOST_MATCHES]
        self.has_more = len(others) > _MOST_MATCHES
        if not self.matches:
            raise ValidationError("That is this member." if found else "Nobody matches that.")

    @property
    def receiver(self) -> Member | None:
        if len(self.matches) == 1:
            return self.matches[0]
        return next((each for each in self.matches if each.account_id == self.chosen.data), None)

    def wanted(self) -> tuple[int, int, int]:
        if self.receiver is None:
            raise invalid("to", "Several members match. Choose one below.")
        return self.member.id, self.receiver.id, self.points.data

    def blame(self, refusal: Refusal) -> None:
        is_about_receiver = "to_loyalty_id" in refusal.fields
        super().blame(invalid("to", refusal.sentence) if is_about_receiver else refusal)


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def give(account_id: str) -> Page:
    form, program = TransferForm(lookup.get(account_id)), g.program

    def act() -> str:
        made = transfers.request_transfer(*form.wanted(), form.note.data, form.key.data, actor())
        to = lookup.by_id(made.other_member_id or 0).label
        done = f"Gave {program.formats.points(made.moved)} to {to}."
        return adjustments.outcome(program, made, done)

    return live_dialog(
        f"Transfer {form.member.label}'s points",
        form,
        lambda: transfers.preview(program, *form.wanted(), actor()),
        act,
        "members/transfers",
    )
