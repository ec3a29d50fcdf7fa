"""Adding and editing a rule, under its lock."""

from typing import Any

from flask import flash, g, render_template, request, session, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import read_id
from blueprints.console.kit.pages import GET_AND_POST, Page, done
from blueprints.console.rules.form import SHOWN_IN_BANNER, RuleForm
from blueprints.console.rules.overview import impact_panel, page_of
from blueprints.console.rules.version_form import Meanwhile
from models.members import NO_TIER
from models.program import Category, RuleStatus, Versioned
from services.base import clock, tokens
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal
from services.program.terms import Draft, Terms
from services.reports import impact
from services.rules import editing, locks, lookup
from services.rules.editing import Outcome, Saved
from services.rules.families import REDEMPTION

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
        locks.lease(REDEMPTION, rule_id, actor())
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(page_of(rule_id))
    return go_to(url_for(".edit", rule_id=rule_id, version=request.args.get("version", type=int)))


@blueprint.route("/<int:rule_id>/edit", methods=GET_AND_POST)
@access.manage
def edit(rule_id: int) -> Page:
    rule = lookup.get_rule(REDEMPTION, rule_id)
    current, pending = rule.version_at(clock.now()), rule.pending_at(clock.now())
    own_proposal = pending if pending and pending.author_id == actor().user_id else None
    restored = (
        each for each in rule.versions if each.number == request.args.get("version", type=int)
    )
    start = next(restored, own_proposal or current)
    starts_at = own_proposal.scheduled_for if own_proposal and start is own_proposal else None
    draft = Terms.of(start).as_draft()
    form = RuleForm(draft, starts_at, seen_at=current.updated_at, opened_from=start.number)
    return _edit(rule, form)


def _edit(rule: Versioned | None, form: RuleForm) -> Page:
    intent = request.form.get("intent", "save") if request.method == "POST" else None
    if intent == "cancel":
        if rule and rule.locked_by_id == actor().user_id:
            locks.release(REDEMPTION, rule.id, actor())
        _finish_draft()
        return go_to(page_of(rule.id) if rule else url_for("rules.index"))
    meanwhile = form.catch_up(rule) if rule else None
    terms, previewed = form.check(rule), None
    try:
        if rule and intent == "lock":
            locks.lease(REDEMPTION, rule.id, actor())
        elif rule and intent == "take_over":
            locks.take_over(REDEMPTION, rule.id, actor(), form.reason.data)
        elif intent == "preview" and terms:
            previewed = slow_work.result(impact.assess(g.program, _id_of(rule), terms))
        elif intent == "save" and terms and not (form.errors or meanwhile):
            form.confirm.require()
            saved = _save(rule, form)
            _finish_draft()
            return announce(saved)
    except Refusal as refusal:
        if rule and refusal.reason is Reason.RULE_STALE:  # by a save in the last instant
            return _edit(lookup.get_rule(REDEMPTION, rule.id), form)
        if refusal.reason not in SHOWN_IN_BANNER:
            form.blame(refusal)
    rule = lookup.get_rule(REDEMPTION, rule.id) if rule else None
    page = render_template(
        "rules/edit.html",
        rule=rule,
        form=form,
        terms=terms,
        meanwhile=meanwhile,
        banner=_banner(rule) if rule else None,
        save_refused=intent == "save",
        impact=previewed,
        draft_key=_draft_key(),
        renew_every=locks.renew_every(g.program),
    )
    return page, 422 if intent == "save" else 200


def _save(rule: Versioned | None, form: RuleForm) -> Saved:
    draft, starts_at = form.draft(), form.start()
    if rule is None:
        return editing.add(draft, actor(), starts_at=starts_at)
    return editing.update(rule.id, draft, actor(), seen_at=form.seen_at.data, starts_at=starts_at)


def _draft_key() -> str:
    """What the browser keeps this form's typing under."""
    return f"draft {actor().user_id} {tokens.digest(request.full_path)[:16]}"


def _finish_draft() -> None:
    """Only now may the browser forget the typing: a save that was sent might not have arrived."""
    session["finished_draft"] = _draft_key()


def _banner(rule: Versioned, meanwhile: Meanwhile | None = None) -> dict[str, Any]:
    """Who holds the lock, and what a save would have to take in."""
    now = clock.now()
    holder = rule.holder_at(now)
    stamp = f"{holder.id if holder else 0}-{rule.version_at(now).id if meanwhile else 0}"
    return {"holder": holder, "meanwhile": meanwhile, "stamp": stamp}


def _id_of(rule: Versioned | None) -> int:
    return rule.id if rule else impact.NEW_RULE


def _as_it_would_be_saved() -> tuple[Versioned | None, RuleForm]:
    rule_id, form = request.args.get("rule", type=read_id), RuleForm(Draft())
    if rule := lookup.get_rule(REDEMPTION, rule_id) if rule_id else None:
        form.catch_up(rule)
    return rule, form


@blueprint.post("/check")
@access.manage
def check() -> Page:
    rule, form = _as_it_would_be_saved()
    return render_template("rules/check.html", form=form, terms=form.check(rule))


@blueprint.post("/preview")
@access.manage
def preview() -> Page:
    rule, form = _as_it_would_be_saved()
    return impact_panel(_id_of(rule), form.check(rule))


@blueprint.post("/<int:rule_id>/renew")
@Access(Permission.MANAGE, polled=True)
def renew(rule_id: int) -> Page:
    locks.renew(REDEMPTION, rule_id, actor(), in_sight="hidden" not in request.form)
    rule, form = lookup.get_rule(REDEMPTION, rule_id), RuleForm(Draft())
    banner = _banner(rule, form.catch_up(rule))
    if banner["stamp"] == request.form.get("banner"):
        return "", 204
    return render_template("rules/banner.html", rule=rule, form=form, banner=banner)


@blueprint.post("/<int:rule_id>/leave")
@Access(Permission.MANAGE, polled=True)
def leave(rule_id: int) -> Page:
    locks.leave(REDEMPTION, rule_id, actor())
    return "", 204
