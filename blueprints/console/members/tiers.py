"""Granting a tier, for good or through a last day."""

from datetime import date

from flask import g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Choice, Day, Form
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from services.desk import adjustments, tiers
from services.members import lookup

blueprint = access.screen("member_tiers", "/members/<account_id>/tier")


class GrantForm(Form):
    tier = Choice("Granted tier", required=True)
    until = Day("Last day", "Leave it empty, and the tier lasts until someone changes it.")


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def grant(account_id: str) -> Page:
    member = lookup.get(account_id)
    form = GrantForm(
        tier=member.tier, until=member.tier_until and date.fromisoformat(member.tier_until)
    )
    form.tier.offer(g.program.tiers, g.program.tier_name)

    def act() -> str:
        until = form.until.data and form.until.data.isoformat()
        made = tiers.grant(member.id, form.tier.data, until, actor())
        return adjustments.outcome(g.program, made, "The granted tier is saved.")

    earns = g.program.settings.tiering
    intro = "A member has the higher of this and the tier that they earned." if earns else ""
    return dialog("Grant a tier", form, act, page_of(member), intro=intro)
