"""Extending the points that share a last day."""

from flask import g, request

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Day, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from blueprints.console.members.purchases import ReviewedForm
from services.desk import adjustments, extensions
from services.ledger import accounts, last_days
from services.members import lookup

blueprint = access.screen("extensions", "/members/<account_id>/extend")


class _HiddenDay(Day):
    kind = "hidden"


class ExtensionForm(ReviewedForm):
    due = _HiddenDay(required=True)
    until = Day("New last day", required=True, render_kw={"autofocus": True})
    reason = reason_field()


@blueprint.route("", methods=GET_AND_POST)
@access.manage
def extend(account_id: str) -> Page:
    member, program, write = lookup.get(account_id), g.program, g.program.formats
    upcoming = dict(last_days.upcoming(program, accounts.read_all([member.id])[member.id]))
    form = ExtensionForm(due=request.args.get("due") or min(upcoming, default=None))

    def act() -> str:
        due, until = form.due.data.isoformat(), form.until.data.isoformat()
        made = extensions.request_extension(
            member.id, due, until, form.reason.data, form.key.data, actor()
        )
        done = f"Extended {write.points(made.moved)} through {write.day(until)}."
        return adjustments.outcome(program, made, done)

    title = f"Extend {member.label}'s points"
    intro = "No points have that last day now."
    if points := upcoming.get(form.due.text):
        intro = (
            f"{write.day(form.due.text)} is the last day of {write.points(points)}. "
            "Any that are on hold keep it. An extension cannot be undone."
        )
    return dialog(title, form, act, page_of(member), button="Extend", intro=intro)
