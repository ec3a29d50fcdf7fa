"""Deciding on a change to the program that awaits a second manager."""

from flask import g, url_for

from blueprints.console.kit import access, names
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, ReasonForm
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from blueprints.console.program import expiry
from blueprints.console.program.parts import expiry_confirmation
from services.setup import proposals

blueprint = access.screen("program_proposals", "/program/changes/<int:proposal_id>")


class ApproveForm(Form):
    confirm = expiry_confirmation()


@blueprint.route("/approve", methods=GET_AND_POST)
@access.manage
def approve(proposal_id: int) -> Page:
    review, form = proposals.review(g.program, proposals.get(proposal_id)), ApproveForm()
    is_confirmed = not review.plan or expiry.is_confirmed(form.confirm, review.plan.settings.expiry)

    def act() -> str | None:
        if not is_confirmed:
            form.confirm.require()
            return None
        proposals.approve(proposal_id, actor())
        return "The change is approved, and applies from now."

    return dialog(
        names.with_names(review.title),
        form,
        act,
        url_for("approvals.index"),
        template="program/approve.html",
        button="Approve",
        review=review,
    )


@blueprint.route("/reject", methods=GET_AND_POST)
@access.manage
def reject(proposal_id: int) -> Page:
    form, author = ReasonForm(), proposals.get(proposal_id).author.username

    def act() -> str:
        proposals.reject(proposal_id, actor(), form.reason.data)
        return "The change is rejected."

    title, back = f"Reject {author}'s change", url_for("approvals.index")
    return dialog(title, form, act, back, button="Reject", danger=True)


@blueprint.post("/withdraw")
@access.manage
def withdraw(proposal_id: int) -> Page:
    def act() -> str:
        proposals.withdraw(proposal_id, actor())
        return "The change is withdrawn."

    return attempt(act, url_for("approvals.index"))
