"""Forming and changing a household."""

from flask import g, request

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Radios, ReasonForm, Switch, Text
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from models.members import Member
from services.desk import adjustments, pooling
from services.members import households, lookup

blueprint = access.screen("households", "/members/<account_id>/household")

_PLACES = {
    pooling.PRIMARY: "Primary: redeems the pool, and may say who contributes",
    pooling.REDEEMS: "Secondary who may redeem the pool",
    pooling.CONTRIBUTES: "Secondary who redeems only their own points",
}


class AddForm(Form):
    member = Text("Card number or account id", "Of the member who is joining.", required=True)
    can_redeem = Switch("May redeem the household's points")


class PrivilegesForm(Form):
    place = Radios("Role", required=True, options=_PLACES)


def _back(member: Member) -> str:
    """To the page that the rep came from, which may be another member's."""
    return page_of(lookup.get(request.args["from"]) if "from" in request.args else member)


@blueprint.route("/add", methods=GET_AND_POST)
@access.serve_members
def add(account_id: str) -> Page:
    host, form = lookup.get(account_id), AddForm()

    def act() -> str:
        newcomer = lookup.by_card_or_account(form.member.data, "member")
        made = pooling.request_join(host.id, newcomer.id, form.can_redeem.data, actor())
        return adjustments.outcome(g.program, made, f"{newcomer.label} has joined the household.")

    title, intro = "Add to the household", "Their points join the pool."
    if host.household_id is None:
        title, intro = "Form a household", f"{host.label} becomes its primary member."
    return dialog(title, form, act, page_of(host), button="Add member", intro=intro)


@blueprint.route("/privileges", methods=GET_AND_POST)
@access.serve_members
def set_privileges(account_id: str) -> Page:
    member = lookup.get(account_id)
    form = PrivilegesForm(place=pooling.place_of(member))

    def act() -> str:
        if form.place.data == pooling.place_of(member) and member.household_id:
            return "The privileges are unchanged."
        made = pooling.request_place(member.id, form.place.data, actor())
        return adjustments.outcome(g.program, made, "The privileges are saved.")

    return dialog(f"Privileges of {member.label}", form, act, _back(member))


@blueprint.route("/remove", methods=GET_AND_POST)
@access.serve_members
def remove(account_id: str) -> Page:
    member, form = lookup.get(account_id), ReasonForm()

    def act() -> str:
        made = pooling.request_leave(member.id, form.reason.data, actor())
        return adjustments.outcome(g.program, made, f"{member.label} has left the household.")

    title = f"Remove {member.label} from the household"
    intro = "They keep their own points. Open reservations still complete as they were made."
    intro += households.consequence_of_leaving(member)
    return dialog(title, form, act, _back(member), button="Remove", intro=intro, danger=True)
