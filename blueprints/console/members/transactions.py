"""One transaction, and voiding it."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Hidden, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from models.desk import AdjustmentState
from services.base import tokens
from services.desk import adjustments, limits
from services.ledger import history, voids
from services.members import lookup

blueprint = access.screen("transactions", "/transactions/<transaction_id>")


class VoidForm(Form):
    reason = reason_field()
    key = Hidden(required=True)


@blueprint.get("")
@access.read
def show(transaction_id: str) -> Page:
    entries = voids.find(transaction_id, actor())
    return render_template(
        "members/transactions/show.html",
        entries=entries,
        owner=lookup.by_id(voids.owner_of(entries)),
        related=history.related_to(entries[0]),
        adjustment=adjustments.behind(transaction_id),
        voidable=entries[0].type in voids.VOIDABLE,
    )


@blueprint.route("/void", methods=GET_AND_POST)
@access.serve_members
def void(transaction_id: str) -> Page:
    entries, program = voids.find(transaction_id, actor()), g.program
    owner = lookup.by_id(voids.owner_of(entries))
    form = VoidForm(key=tokens.new_id() if request.method == "GET" else None)

    def act() -> str:
        made = adjustments.request_void(transaction_id, form.reason.data, form.key.data, actor())
        if made.state == AdjustmentState.DONE:
            return "The transaction is voided."
        return "The void is sent for approval. Nothing moves until a manager approves."

    points = sum(entry.points for entry in entries)
    who = owner.label if len(entries) == 1 else "the members who contributed"
    size = program.formats.points(abs(points))
    intro = (
        f"This takes {size} back from {who}." if points > 0 else f"This returns {size} to {who}."
    )
    if why := limits.allowance_of(program, actor()).shortfall(program, points, abs(points)):
        intro += f" {why} It will wait for approval."
    back = url_for(".show", transaction_id=transaction_id)
    return dialog("Void transaction", form, act, back, button="Void", intro=intro, danger=True)
