"""Enabling and disabling a rule, taking its lock over, and deciding on a pending change."""

from dataclasses import replace

from flask import g, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor, go_to
from blueprints.console.kit.fields import Confirmation, Form, ReasonForm
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from blueprints.console.rules.editor import announce
from blueprints.console.rules.overview import page_of
from models.program import RuleStatus, VersionState
from services.base import clock
from services.program.terms import Terms
from services.reports import impact
from services.rules import editing, locks, lookup
from services.rules.families import REDEMPTION

blueprint = access.screen("rule_changes", "/rules/<int:rule_id>")


class ConfirmForm(Form):
    confirm = Confirmation("I have checked this, and want to go ahead")


@blueprint.route("/<any(enable, disable):change>", methods=GET_AND_POST)
@access.manage
def set_status(rule_id: int, change: str) -> Page:
    status = RuleStatus.ACTIVE if change == "enable" else RuleStatus.DISABLED
    rule, now = lookup.get_rule(REDEMPTION, rule_id), clock.now()
    terms = replace(lookup.terms_now(rule), status=status)
    form = ConfirmForm()
    warnings, pending = impact.warnings(g.program, rule_id, terms), rule.pending_at(now)
    if pending and pending.state == VersionState.PROPOSED and pending.author_id == actor().user_id:
        warnings.append("This replaces your proposal. To keep that, edit it and set its status.")
    form.confirm.warn(warnings)

    def act() -> Page:
        form.confirm.require()
        return announce(editing.set_status(REDEMPTION, rule_id, status, actor()))

    return dialog(
        f"{change.title()} rule {rule_id}",
        form,
        act,
        page_of(rule_id),
        button=change.title(),
        intro=f"{terms.in_words(g.program.formats)}. Open reservations keep their value.",
        danger=not terms.is_active,
    )


@blueprint.post("/unlock")
@access.manage
def unlock(rule_id: int) -> Page:
    def act() -> str:
        locks.release(REDEMPTION, rule_id, actor())
        return "The lock is released."

    return attempt(act, page_of(rule_id))


@blueprint.route("/take-over", methods=GET_AND_POST)
@access.manage
def take_over(rule_id: int) -> Page:
    holder, form = lookup.get_rule(REDEMPTION, rule_id).holder_at(clock.now()), ReasonForm()

    def act() -> Page:
        locks.take_over(REDEMPTION, rule_id, actor(), form.reason.data)
        return go_to(url_for("rule_editor.edit", rule_id=rule_id))

    intro = f"{holder.username} keeps what they typed, but cannot save it." if holder else ""
    return dialog(
        "Take over the lock", form, act, page_of(rule_id), button="Take over", intro=intro
    )


@blueprint.route("/changes/<int:version_id>/approve", methods=GET_AND_POST)
@access.manage
def approve(rule_id: int, version_id: int) -> Page:
    terms, form = Terms.of(lookup.get_version(version_id)), ConfirmForm()
    form.confirm.warn(impact.warnings(g.program, rule_id, terms))

    def act() -> Page:
        form.confirm.require()
        return announce(editing.approve(REDEMPTION, rule_id, version_id, actor()))

    title, intro = f"Approve the change to rule {rule_id}", f"{terms.in_words(g.program.formats)}."
    return dialog(title, form, act, page_of(rule_id), button="Approve", intro=intro)


@blueprint.route("/changes/<int:version_id>/reject", methods=GET_AND_POST)
@access.manage
def reject(rule_id: int, version_id: int) -> Page:
    form = ReasonForm()

    def act() -> str:
        editing.reject(REDEMPTION, rule_id, version_id, actor(), form.reason.data)
        return "The change is rejected."

    title = f"Reject the change to rule {rule_id}"
    return dialog(title, form, act, page_of(rule_id), button="Reject", danger=True)


@blueprint.post("/changes/<int:version_id>/withdraw")
@access.manage
def withdraw(rule_id: int, version_id: int) -> Page:
    def act() -> str:
        editing.withdraw(REDEMPTION, rule_id, version_id, actor())
        return "The change is cancelled."

    return attempt(act, page_of(rule_id))
