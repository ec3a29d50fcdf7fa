"""The queue of staff's acts, and changes to rules and settings, that await a second person."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import ReasonForm, read_id
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from models.desk import AdjustmentState
from services.base import clock
from services.base.refusals import Reason, Refusal
from services.desk import adjustments, claims
from services.rules import lookup
from services.setup import proposals

blueprint = access.screen("approvals", "/approvals")


@blueprint.get("")
@access.read
def index() -> Page:
    program, pending = g.program, adjustments.pending()
    has_proposals = adjustments.count_awaiting_approval() > len(pending)
    return render_template(
        "approvals/index.html",
        pending=pending,
        obstacles=adjustments.obstacles_to_approving(program, pending, actor()),
        claims_against=claims.against,
        name_of=adjustments.name_of,
        proposals=[
            (family, rule.pending_at(clock.now()), lookup.pending_changes(program, rule))
            for family, rule in (lookup.proposed_rules() if has_proposals else ())
        ],
        reviews=[
            proposals.review(program, each)
            for each in (proposals.pending() if has_proposals else ())
        ],
        settled=proposals.lately_decided() if program.settings.approvals.rule_changes else (),
        decided=adjustments.decided(pages.before()),
    )


@blueprint.post("/<int:adjustment_id>/approve")
@access.manage
def approve(adjustment_id: int) -> Page:
    points, moved = (request.args.get(name, type=read_id) for name in ("points", "moved"))
    seen = None if points is None or moved is None else (points, moved)

    def act() -> str:
        asked = adjustments.approve(adjustment_id, actor(), seen)
        if asked.state == AdjustmentState.PENDING:
            now = adjustments.title_of(g.program, asked)
            why = f"This request has grown since you saw it, so it still waits. It is now: {now}."
            raise Refusal(Reason.INVALID, why)
        return "Approved."

    return attempt(act, url_for(".index"))


@blueprint.route("/<int:adjustment_id>/reject", methods=GET_AND_POST)
@access.manage
def reject(adjustment_id: int) -> Page:
    form, asked_by = ReasonForm(), adjustments.get(adjustment_id).requested_by.username

    def act() -> str:
        adjustments.decline(adjustment_id, actor(), form.reason.data)
        return "Rejected. Nothing moved."

    title = f"Reject {asked_by}'s request"
    return dialog(title, form, act, url_for(".index"), button="Reject", danger=True)


@blueprint.post("/<int:adjustment_id>/withdraw")
@access.serve_members
def withdraw(adjustment_id: int) -> Page:
    def act() -> str:
        adjustments.decline(adjustment_id, actor(), None)
        return "Withdrawn. Nothing moved."

    return attempt(act, url_for(".index"))
