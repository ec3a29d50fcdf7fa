"""A newcomer's three steps: where the program is, a starter program, and a trial of it."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from flask import Response, g, render_template, request, url_for

from blueprints.console.kit import access, choices
from blueprints.console.kit.access import actor, go_to
from blueprints.console.kit.fields import Amount, Choice, Form, by_name
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, done
from blueprints.console.program.parts import PARTS, IdentityForm
from blueprints.console.program.settings import submit
from services.program.settings import Identity
from services.setup import checklist, starter, trial
from services.setup.places import Edit

blueprint = access.screen("setup", "/setup")


class StarterForm(Form):
    currency = Choice("Currency", required=True, options=choices.CURRENCIES)
    spend = Amount("Spend that earns a point", required=True, default=Decimal(1))
    worth = Amount(
        f"What {starter.POINTS_IN_A_STEP} points are worth",
        "With the two amounts equal, members get 1% back.",
        required=True,
        default=Decimal(1),
    )


class TrialForm(Form):
    amount = Amount("Amount spent", required=True)
    business_unit = Choice("Business unit", required=True)
    issuer_id = Choice("Issuer", required=True)


@blueprint.route("", methods=GET_AND_POST)
@access.administer
def identity() -> Page:
    stored = g.program.settings.program
    form = IdentityForm(data=stored.model_dump())
    if stored == Identity() and not form.is_submitted():  # the browser's own are a good guess
        form.locale.put(request.accept_languages.best_match(choices.locales(), stored.locale))
        form.time_zone.render_kw = {"data-own-zone": ""}

    def act() -> Page:
        edit = Edit(PARTS["identity"].place, None, None, form.edited())
        return done(submit(form, edit, "The program is saved."), url_for(".start"))

    return _step("identity", "Name the program", form, act, "Continue")


@blueprint.route("/starter", methods=GET_AND_POST)
@access.administer
def start() -> Page:
    form = StarterForm(currency=starter.likely_currency(g.program))

    def act() -> Page:
        starter.install(form.currency.data, form.spend.data, form.worth.data, actor())
        return go_to(url_for(".try_out"))

    about = {"obstacle": starter.obstacle(g.program), "rep_limits": starter.REP_LIMITS}
    return _step("starter", "Start with a working program", form, act, "Use it", **about)


@blueprint.route("/trial", methods=GET_AND_POST)
@access.administer
def try_out() -> Page:
    program = g.program
    form = TrialForm(amount=trial.likely_amount(program))
    form.amount.label.text = f"Amount spent, in {program.usual_currency}"
    form.business_unit.options = by_name(program.merchant_ids)
    form.issuer_id.options = by_name(trial.selling_issuers(program))

    def act() -> Page:
        typed = form.business_unit.data, form.issuer_id.data, form.amount.data
        outcome, missing = trial.run(program, *typed, actor()), checklist.missing(program)
        return Response(render_template("setup/outcome.html", trial=outcome, missing=missing))

    return _step("trial", "Try a purchase and a redemption", form, act, "Try it")


def _step(
    name: str, title: str, form: Form, act: Callable[[], Page], button: str, **context: Any
) -> Page:
    back = url_for("dashboard.show")
    return dialog(title, form, act, back, template=f"setup/{name}.html", button=button, **context)
