"""Enabling and disabling a rule, taking its lock over, and deciding on a pending change."""

from dataclasses import replace

from flask import g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor, go_to
from blueprints.console.kit.fields import Confirmation, Form, ReasonForm
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from blueprints.console.rules.editor import announce
from blueprints.console.rules.sections import Section, route
from models.program import RuleStatus, VersionState
from services.base import clock
from services.rules import editing, locks, lookup

blueprint = access.screen("rule_changes")

_RULE = "/<int:rule_id>"


class ConfirmForm(Form):
    confirm = Confirmation("I have checked this, and want to go ahead")


@route(blueprint, f"{_RULE}/<any(enable, disable):change>", GET_AND_POST)
@access.manage
def set_status(section: Section, rule_id: int, change: str) -> Page:
    status = RuleStatus.ACTIVE if change == "enable" else RuleStatus.DISABLED
    rule, now = section.rule(rule_id), clock.now()
    terms = replace(lookup.terms_now(rule), status=status)
    form = ConfirmForm()
    warnings, pending = section.form.warnings(g.program, rule_id, terms), rule.pending_at(now)
    if pending and pending.state == VersionState.PROPOSED and pending.author_id == actor().user_id:
        warnings.append("This replaces your proposal. To keep that, edit it and set its status.")
    form.confirm.warn(warnings)

    def act() -> Page:
        form.confirm.require()
        return announce(section, editing.set_status(section.family, rule_id, status, actor()))

    return dialog(
        f"{change.title()} {section.family.noun} {rule_id}",
        form,
        act,
        section.page_of(rule_id),
        button=change.title(),
        intro=f"{section.in_words(terms)}. {section.keeps}",
        danger=not terms.is_active,
    )


@route(blueprint, f"{_RULE}/unlock", ["POST"])
@access.manage
def unlock(section: Section, rule_id: int) -> Page:
    def act() -> str:
        locks.release(section.family, rule_id, actor())
        return "The lock is released."

    return attempt(act, section.page_of(rule_id))


@route(blueprint, f"{_RULE}/take-over", GET_AND_POST)
@access.manage
def take_over(section: Section, rule_id: int) -> Page:
    holder, form = section.rule(rule_id).holder_at(clock.now()), ReasonForm()

    def act() -> Page:
        locks.take_over(section.family, rule_id, actor(), form.reason.data)
        return go_to(section.url("rule_editor.edit", rule_id=rule_id))

    intro = f"{holder.username} keeps what they typed, but cannot save it." if holder else ""
    return dialog(
        "Take over the lock", form, act, section.page_of(rule_id), button="Take over", intro=intro
    )


@route(blueprint, f"{_RULE}/changes/<int:version_id>/approve", GET_AND_POST)
@access.manage
def approve(section: Section, rule_id: int, version_id: int) -> Page:
    version, form = lookup.get_version(version_id, section.family), ConfirmForm()
    terms = section.family.terms_of(version)
    form.confirm.warn(section.form.warnings(g.program, rule_id, terms))

    def act() -> Page:
        form.confirm.require()
        return announce(section, editing.approve(section.family, rule_id, version_id, actor()))

    title = f"Approve the change to {section.family.noun} {rule_id}"
    intro = f"{section.in_words(terms)}."
    return dialog(title, form, act, section.page_of(rule_id), button="Approve", intro=intro)


@route(blueprint, f"{_RULE}/changes/<int:version_id>/reject", GET_AND_POST)
@access.manage
def reject(section: Section, rule_id: int, version_id: int) -> Page:
    form = ReasonForm()

    def act() -> str:
        editing.reject(section.family, rule_id, version_id, actor(), form.reason.data)
        return "The change is rejected."

    title = f"Reject the change to {section.family.noun} {rule_id}"
    return dialog(title, form, act, section.page_of(rule_id), button="Reject", danger=True)


@route(blueprint, f"{_RULE}/changes/<int:version_id>/withdraw", ["POST"])
@access.manage
def withdraw(section: Section, rule_id: int, version_id: int) -> Page:
    def act() -> str:
        editing.withdraw(section.family, rule_id, version_id, actor())
        return "The change is cancelled."

    return attempt(act, section.page_of(rule_id))
