"""Screens for everything in the program file. Saving runs the checks of `program apply`."""

from flask import Response, abort, flash, g, render_template, request, url_for
from pydantic import ValidationError

from blueprints.console.kit import access, names
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, by_name
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.program import expiry
from blueprints.console.program.parts import LOGICS, PARTS, SHORTFALLS, ExpiryForm, Part
from services.base.refusals import Reason, Refusal
from services.program.settings import Expiry
from services.setup import changes, proposals
from services.setup.places import Edit

blueprint = access.screen("program", "/program")


@blueprint.get("", defaults={"tab": "general"})
@blueprint.get("/<any(units, issuers, redeemers, earning, vouchers):tab>")
@access.read_reports
def show(tab: str) -> Page:
    return render_template(
        f"program/{tab}.html",
        tab=tab,
        settings=g.program.settings,
        logics=LOGICS,
        shortfalls=SHORTFALLS,
        waiting=len(proposals.pending()),
    )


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
        form["business_units"].offer(by_name(g.program.merchant_ids))
    identity = part.place.identified_by
    is_new = identity and key is None
    if identity and key is not None:  # history knows it by this name, so that stays
        del form[identity]

    def act() -> str | None:
        if isinstance(form, ExpiryForm) and not _confirmed_expiry(form):
            return None
        values = form.entered() if is_new else form.edited()
        return submit(form, Edit(part.place, owner, key, values), "The program is saved.")

    title = f"{'Add' if is_new else 'Edit'} {part.noun} {names.with_names(key)}".strip()
    return dialog(
        title, form, act, url_for(".show", tab=part.tab), button="Add" if is_new else "Save"
    )


@blueprint.route("/retire/<name>", methods=GET_AND_POST)
@access.manage
def retire(name: str) -> Page:
    part, owner, key = _part(name), request.args.get("owner"), request.args.get("key")
    if part.place.identified_by is None or key is None:
        abort(404)
    form, shown = Form(), names.with_names(key)

    def act() -> str:
        return submit(form, Edit(part.place, owner, key, None), f"{shown} is retired.")

    title, back = f"Retire {part.noun} {shown}", url_for(".show", tab=part.tab)
    intro = "It stays in history, and is closed to new work. Open reservations still complete."
    return dialog(title, form, act, back, button="Retire", intro=intro, danger=True)


def _part(name: str) -> Part:
    if name not in PARTS:
        abort(404)
    if not actor().can(PARTS[name].permission):
        raise Refusal(Reason.FORBIDDEN, "Only an admin changes staff limits and approvals.")
    return PARTS[name]


def submit(form: Form, edit: Edit, done: str) -> str:
    known = changes.check(changes.as_document(g.program.settings), actor()).warnings
    try:
        plan, waits = proposals.submit(edit, actor())
    except Refusal as refusal:
        refusal.fields = {_field_at(path, form): why for path, why in refusal.fields.items()}
        raise
    for warning in [each for each in plan.warnings if each not in known][:3]:
        flash(("If it is approved: " if waits else "") + names.with_names(warning), "warning")
    return "The change awaits another manager's approval." if waits else done


def _field_at(path: str, form: Form) -> str:
    """The field that a path into the document points at."""
    if "value" in form and path:
        return "key" if path.endswith(("[key]", "key")) and "key" in form else "value"
    return next((step for step in reversed(path.split(".")) if not step.isdigit()), "")


def _confirmed_expiry(form: ExpiryForm) -> bool:
    try:
        wanted = Expiry.model_validate(g.program.settings.expiry.model_dump() | form.edited())
    except ValidationError:
        return True  # saving it says what is wrong
    return expiry.is_confirmed(form.confirm, wanted)
