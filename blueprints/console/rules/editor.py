"""Adding and editing a rule, under its lock."""

from typing import Any

from flask import flash, g, render_template, request, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import read_id
from blueprints.console.kit.pages import GET_AND_POST, Page, done
from blueprints.console.rules.form import SHOWN_IN_BANNER, RuleForm
from blueprints.console.rules.overview import impact_panel, page_of
from models.members import NO_TIER
from models.program import Category, Rule, RuleStatus
from services.base import clock
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal
from services.program.settings import milliseconds
from services.program.terms import Draft, Terms
from services.reports import impact
from services.rules import editing, locks, lookup
from services.rules.editing import Outcome, Saved

blueprint = access.screen("rule_editor", "/rules")

_OUTCOMES = {
    Outcome.UNCHANGED: "Nothing in rule {} changed.",
    Outcome.APPLIED: "Rule {} is saved, and applies from now.",
    Outcome.SCHEDULED: "The change to rule {} is scheduled.",
    Outcome.PROPOSED: "The change to rule {} awaits another manager's approval.",
}


def announce(saved: Saved) -> Page:
    return done(_OUTCOMES[saved.outcome].format(saved.rule_id), page_of(saved.rule_id))


@blueprint.route("/new", methods=GET_AND_POST)
@access.manage
def add() -> Page:
    in_force, wanted = g.program.rules.at(clock.now()), request.args
    if original := in_force.get(wanted.get("clone", type=int)):
        draft = original.terms.as_draft()
    else:
        draft = Draft(
            merchant_id=wanted.get(
                "merchant_id", next(iter(g.program.merchant_ids.values()), None), int
            ),
            category=wanted.get("category", Category.DEFAULT),
            tier=wanted.get("tier", NO_TIER),
            status=RuleStatus.ACTIVE,
            currency=next((each.terms.currency for each in in_force.values()), "USD"),
        )
    return _edit(None, RuleForm(draft))


@blueprint.post("/<int:rule_id>/lock")
@access.manage
def begin(rule_id: int) -> Page:
    try:
        locks.take(rule_id, actor())
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(page_of(rule_id))
    return go_to(url_for(".edit", rule_id=rule_id, version=request.args.get("version", type=int)))


@blueprint.route("/<int:rule_id>/edit", methods=GET_AND_POST)
@access.manage
def edit(rule_id: int) -> Page:
    rule = lookup.get_rule(rule_id)
    current, pending = rule.version_at(clock.now()), rule.pending_at(clock.now())
    own_proposal = pending if pending and pending.author_id == actor().user_id else None
    restored = (
        each for each in rule.versions if each.number == request.args.get("version", type=int)
    )
    start = next(restored, own_proposal or current)
    starts_at = start.scheduled_for if start is own_proposal else None
    form = RuleForm(Terms.of(start).as_draft(), seen_at=current.updated_at, starts_at=starts_at)
    return _edit(rule, form)


def _edit(rule: Rule | None, form: RuleForm) -> Page:
    intent = request.form.get("intent", "save") if request.method == "POST" else None
    if intent == "cancel":
        if rule and rule.locked_by_id == actor().user_id:
            locks.release(rule.id, actor())
        return go_to(page_of(rule.id) if rule else url_for("rules.index"))
    terms, refused, previewed = form.check(rule), None, None
    try:
        if rule and intent == "lock":
            locks.take(rule.id, actor())
        elif rule and intent == "take_over":
            locks.take_over(rule.id, actor(), form.reason.data)
        elif intent == "preview" and terms:
            previewed = slow_work.result(impact.assess(g.program, _id_of(rule), terms))
        elif intent == "save" and terms and not form.errors:
            form.confirm.require()
            return announce(_save(rule, form))
    except Refusal as refusal:
        refused = refusal.reason
        if refused not in SHOWN_IN_BANNER:
            form.blame(refusal)
    rule = lookup.get_rule(rule.id) if rule else None
    banner = _banner(rule, form.seen_at.data) if rule else None
    if rule and refused is Reason.RULE_STALE:  # now that they have seen it, a second save stands
        form.seen_at.raw_data = [rule.version_at(clock.now()).updated_at]
    page = render_template(
        "rules/edit.html",
        rule=rule,
        form=form,
        terms=terms,
        banner=banner,
        save_refused=intent == "save",
        impact=previewed,
        renew_every=min(milliseconds(g.program.settings.limits.rule_lock) // 3, 5 * clock.SECOND),
    )
    return page, 422 if intent == "save" else 200


def _save(rule: Rule | None, form: RuleForm) -> Saved:
    draft, starts_at = form.draft(), form.starts_at.data
    if rule is None:
        return editing.add(draft, actor(), starts_at=starts_at)
    return editing.update(rule.id, draft, actor(), seen_at=form.seen_at.data, starts_at=starts_at)


def _banner(rule: Rule, seen_at: int | None) -> dict[str, Any]:
    """Who holds the lock, and what has changed since the form was opened."""
    now = clock.now()
    current, holder = rule.version_at(now), rule.holder_at(now)
    seen = next(
        (v for v in rule.versions if v.has_started(now) and v.updated_at == seen_at), current
    )
    return {
        "holder": holder,
        "current": current,
        "changes": lookup.differences(g.program, Terms.of(seen), Terms.of(current)),
        "stamp": f"{holder.id if holder else 0}-{current.id}",
    }


def _id_of(rule: Rule | None) -> int:
    return rule.id if rule else impact.NEW_RULE


def _rule_in_query() -> Rule | None:
    rule_id = request.args.get("rule", type=read_id)
    return lookup.get_rule(rule_id) if rule_id else None


@blueprint.post("/check")
@access.manage
def check() -> Page:
    form = RuleForm(Draft())
    return render_template("rules/check.html", form=form, terms=form.check(_rule_in_query()))


@blueprint.post("/preview")
@access.manage
def preview() -> Page:
    rule = _rule_in_query()
    return impact_panel(_id_of(rule), RuleForm(Draft()).check(rule))


@blueprint.post("/<int:rule_id>/renew")
@Access(Permission.MANAGE, polled=True)
def renew(rule_id: int) -> Page:
    locks.renew(rule_id, actor())
    rule, form = lookup.get_rule(rule_id), RuleForm(Draft())
    banner = _banner(rule, form.seen_at.data)
    if banner["stamp"] == request.form.get("banner"):
        return "", 204
    return render_template("rules/banner.html", rule=rule, form=form, banner=banner)
