"""Adding and editing a rule, under its lock."""

from typing import Any

from flask import flash, g, render_template, request, session, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import read_id
from blueprints.console.kit.pages import GET_AND_POST, Page, done
from blueprints.console.rules.overview import impact_panel
from blueprints.console.rules.sections import Section, route
from blueprints.console.rules.version_form import SHOWN_IN_BANNER, Meanwhile, VersionForm
from models.program import Versioned
from services.base import clock, tokens
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal
from services.rules import editing, locks
from services.rules.editing import Outcome, Saved

blueprint = access.screen("rule_editor")

_OUTCOMES = {
    Outcome.UNCHANGED: "Nothing in {rule} changed.",
    Outcome.APPLIED: "{Rule} is saved, and applies from now.",
    Outcome.SCHEDULED: "The change to {rule} is scheduled.",
    Outcome.PROPOSED: "The change to {rule} awaits another manager's approval.",
}


def announce(section: Section, saved: Saved) -> Page:
    title = section.family.title(saved.rule_id)
    sentence = _OUTCOMES[saved.outcome].format(Rule=title, rule=title.lower())
    return done(sentence, section.page_of(saved.rule_id))


@route(blueprint, "/new", GET_AND_POST)
@access.manage
def add(section: Section) -> Page:
    return _edit(section, None, section.form.for_new_rule(request.args))


@route(blueprint, "/<int:rule_id>/lock", ["POST"])
@access.manage
def begin(section: Section, rule_id: int) -> Page:
    try:
        locks.lease(section.family, rule_id, actor())
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(section.page_of(rule_id))
    version = request.args.get("version", type=int)
    return go_to(section.url(".edit", rule_id=rule_id, version=version))


@route(blueprint, "/<int:rule_id>/edit", GET_AND_POST)
@access.manage
def edit(section: Section, rule_id: int) -> Page:
    rule = section.rule(rule_id)
    current, pending = rule.version_at(clock.now()), rule.pending_at(clock.now())
    own_proposal = pending if pending and pending.author_id == actor().user_id else None
    restored = (
        each for each in rule.versions if each.number == request.args.get("version", type=int)
    )
    start = next(restored, own_proposal or current)
    starts_at = own_proposal.scheduled_for if own_proposal and start is own_proposal else None
    opened = {"seen_at": current.updated_at, "opened_from": start.number}
    return _edit(
        section, rule, section.form({**section.form.values_of(start), **opened}, starts_at)
    )


def _edit(section: Section, rule: Versioned | None, form: VersionForm) -> Page:
    intent = request.form.get("intent", "save") if request.method == "POST" else None
    if intent == "cancel":
        if rule and rule.locked_by_id == actor().user_id:
            locks.release(section.family, rule.id, actor())
        _finish_draft()
        return go_to(section.page_of(rule.id) if rule else url_for(section.home))
    meanwhile = form.catch_up(rule) if rule else None
    terms, previewed = form.check(rule), None
    try:
        if rule and intent == "lock":
            locks.lease(section.family, rule.id, actor())
        elif rule and intent == "take_over":
            locks.take_over(section.family, rule.id, actor(), form.reason.data)
        elif intent == "preview" and terms:
            previewed = slow_work.result(section.assess(g.program, form.id_of(rule), terms))
        elif intent == "save" and terms and not (form.errors or meanwhile):
            form.confirm.require()
            saved = _save(rule, form)
            _finish_draft()
            return announce(section, saved)
    except Refusal as refusal:
        if rule and refusal.reason is Reason.RULE_STALE:  # by a save in the last instant
            return _edit(section, section.rule(rule.id), form)
        if refusal.reason not in SHOWN_IN_BANNER:
            form.blame(refusal)
    rule = section.rule(rule.id) if rule else None
    page = render_template(
        section.template("edit"),
        rule=rule,
        form=form,
        terms=terms,
        meanwhile=meanwhile,
        banner=_banner(rule) if rule else None,
        save_refused=intent == "save",
        impact=previewed,
        **form.beside(rule, terms),
        draft_key=_draft_key(),
        renew_every=locks.renew_every(g.program),
    )
    return page, 422 if intent == "save" else 200


def _save(rule: Versioned | None, form: VersionForm) -> Saved:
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


def as_it_would_be_saved(section: Section) -> tuple[Versioned | None, VersionForm]:
    rule_id = request.args.get("rule", type=read_id)
    rule = None if rule_id is None else section.rule(rule_id)
    form = section.form.as_sent(rule)
    if rule:
        form.catch_up(rule)
    return rule, form


@route(blueprint, "/check", ["POST"])
@access.manage
def check(section: Section) -> Page:
    rule, form = as_it_would_be_saved(section)
    return render_template("rules/check.html", form=form, terms=form.check(rule))


@route(blueprint, "/preview", ["POST"])
@access.manage
def preview(section: Section) -> Page:
    rule, form = as_it_would_be_saved(section)
    return impact_panel(section, form.id_of(rule), form.check(rule))


@route(blueprint, "/<int:rule_id>/renew", ["POST"])
@Access(Permission.MANAGE, polled=True)
def renew(section: Section, rule_id: int) -> Page:
    locks.renew(section.family, rule_id, actor(), in_sight="hidden" not in request.form)
    form = section.form.as_sent(rule := section.rule(rule_id))
    banner = _banner(rule, form.catch_up(rule))
    if banner["stamp"] == request.form.get("banner"):
        return "", 204
    return render_template("rules/banner.html", rule=rule, form=form, banner=banner)


@route(blueprint, "/<int:rule_id>/leave", ["POST"])
@Access(Permission.MANAGE, polled=True)
def leave(section: Section, rule_id: int) -> Page:
    locks.leave(section.family, rule_id, actor())
    return "", 204
