"""Screens for everything in the program file. Saving runs the checks of `program apply`."""

from collections.abc import Callable

from flask import Response, abort, flash, g, render_template, request, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import actor, is_htmx
from blueprints.console.kit.fields import Form, as_is, read_id
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.program.parts import LOGICS, PARTS, ExpiryForm, Part
from models.base import Document
from services.base.progress import Steps
from services.base.refusals import Reason, Refusal
from services.ledger import expiry
from services.program.settings import MOST_EXPIRY_MONTHS, Expiry
from services.setup import changes

blueprint = access.screen("program", "/program")


@blueprint.get("", defaults={"tab": "general"})
@blueprint.get("/<any(units, issuers, redeemers):tab>")
@access.read_reports
def show(tab: str) -> Page:
    settings = g.program.settings
    return render_template(f"program/{tab}.html", tab=tab, settings=settings, logics=LOGICS)


@blueprint.get("/program.toml")
@access.read_reports
def download() -> Page:
    headers = {"Content-Disposition": 'attachment; filename="program.toml"'}
    return Response(changes.export_toml(), headers=headers, mimetype="application/toml")


@blueprint.route("/edit/<name>", methods=GET_AND_POST)
@access.manage
def edit(name: str) -> Page:
    part, owner, key = _part(name), request.args.get("owner"), request.args.get("key")
    form = part.form(data=part.place.read(changes.as_document(g.program.settings), owner, key))
    if "business_units" in form:
        form["business_units"].offer(as_is(g.program.merchant_ids))
    identity = part.place.identified_by
    is_new = identity and key is None
    if identity and key is not None:  # history knows it by this name, so that stays
        del form[identity]

    def act() -> str | None:
        if isinstance(form, ExpiryForm) and not _confirmed_expiry(form):
            return None
        values = form.entered() if is_new else form.edited()
        _apply(form, lambda document: part.place.write(document, owner, key, values))
        return "The program is saved."

    title = f"{'Add' if is_new else 'Edit'} {part.noun} {key or ''}".strip()
    return dialog(
        title, form, act, url_for(".show", tab=part.tab), button="Add" if is_new else "Save"
    )


@blueprint.route("/retire/<name>", methods=GET_AND_POST)
@access.manage
def retire(name: str) -> Page:
    part, owner, key = _part(name), request.args.get("owner"), request.args.get("key")
    if part.place.identified_by is None or key is None:
        abort(404)
    form = Form()

    def act() -> str:
        _apply(form, lambda document: part.place.remove(document, owner, key))
        return f"{key} is retired."

    title, back = f"Retire {part.noun} {key}", url_for(".show", tab=part.tab)
    intro = "It stays in history, and is closed to new work. Open reservations still complete."
    return dialog(title, form, act, back, button="Retire", intro=intro, danger=True)


def _part(name: str) -> Part:
    if name not in PARTS:
        abort(404)
    if not actor().can(PARTS[name].permission):
        raise Refusal(Reason.FORBIDDEN, "Only an admin changes staff limits and approvals.")
    return PARTS[name]


def _apply(form: Form, change: Callable[[Document], None]) -> None:
    known = changes.check(changes.as_document(g.program.settings), actor()).warnings
    try:
        plan = changes.edit(change, actor())
    except Refusal as refusal:
        refusal.fields = {_field_at(path, form): why for path, why in refusal.fields.items()}
        raise
    for warning in [each for each in plan.warnings if each not in known][:3]:
        flash(warning, "warning")


def _field_at(path: str, form: Form) -> str:
    """The field that a path into the document points at."""
    if "value" in form and path:
        return "key" if path.endswith(("[key]", "key")) and "key" in form else "value"
    return path.rpartition(".")[2]


def _confirmed_expiry(form: ExpiryForm) -> bool:
    """Turning expiry on, or making it sooner, first shows what would go."""
    months, stored = form.after_months.data, g.program.settings.expiry.after_months
    if not 0 < months <= MOST_EXPIRY_MONTHS or 0 < stored <= months:
        return True
    if form.confirm.was_given_for(months):
        return True
    if is_htmx():
        form.confirm.loads_from = url_for(".preview_expiry", months=months)
    else:
        slow_work.result(_warn_of_expiry(form, months))
    return False


@blueprint.get("/expiry-preview")
@access.manage
def preview_expiry() -> Page:
    months = min(request.args.get("months", 12, read_id), MOST_EXPIRY_MONTHS)

    def render() -> Steps[str]:
        yield from _warn_of_expiry(form := ExpiryForm(), months)
        return render_template("program/expiry_preview.html", form=form)

    return slow_work.panel(render)


def _warn_of_expiry(form: ExpiryForm, months: int) -> Steps[None]:
    due, write = (
        (yield from expiry.preview(g.program, Expiry(after_months=months))),
        g.program.formats,
    )
    warning = (
        f"With this setting, {write.points(due.points)} would expire now, from "
        f"{write.number(due.members)} {'member' if due.members == 1 else 'members'}. "
        "Expired points cannot be brought back."
    )
    form.confirm.warn([warning], about=months)
