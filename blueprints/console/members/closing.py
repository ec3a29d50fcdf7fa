"""Closing an account."""

from flask import g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Switch, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from services.desk import adjustments, closing
from services.members import households, lookup

blueprint = access.screen("account_closing", "/members/<account_id>")


class CloseForm(Form):
    write_off = Switch(
        "Write off the balance", "To undo that, reopen the account and void the write-off."
    )
    reason = reason_field()


@blueprint.route("/close", methods=GET_AND_POST)
@access.manage
def close(account_id: str) -> Page:
    member, form = lookup.get(account_id), CloseForm()

    def act() -> str:
        reason, write_off = form.reason.data, form.write_off.data
        made = closing.request_close(member.id, actor(), reason, write_off=write_off)
        return adjustments.outcome(g.program, made, "The account is closed.")

    intro = (
        f"{member.label} has {g.program.formats.points(member.balance)}. "
        "Closing releases their open holds and takes them out of their household. "
        "Vouchers that they have bought stay good, unless you cancel them first."
    )
    intro += households.consequence_of_leaving(member)
    if why := closing.why_it_waits(g.program, member.id, actor()):
        intro += f" {why} It will wait for approval."
    title = "Close account"
    return dialog(title, form, act, page_of(member), button=title, intro=intro, danger=True)
