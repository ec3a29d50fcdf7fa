"""The earning rules' own screens: their list, their calendar, and trying a basket."""

from flask import g, render_template, request

from blueprints.console.kit import access
from blueprints.console.kit.pages import Page
from blueprints.console.rules.editor import as_it_would_be_saved
from blueprints.console.rules.sections import EARNING_RULES
from services.base import calendar, clock, days
from services.reports import earning_calendar
from services.rules import lookup
from services.rules.families import EARNING

blueprint = access.screen("earning_rules", EARNING_RULES.path)


@blueprint.get("")
@access.read
def index() -> Page:
    rules = [(rule, lookup.terms_now(rule)) for rule in lookup.all_rules(EARNING)]
    return render_template("rules/earning/index.html", section=EARNING_RULES, rules=rules)


@blueprint.get("/calendar")
@access.read
def show_calendar() -> Page:
    today = calendar.day_of(clock.now(), g.program.zone)
    month = request.args.get("month") or days.month_of(today.isoformat())
    return render_template(
        "rules/earning/calendar.html",
        section=EARNING_RULES,
        today=today,
        days=earning_calendar.days_of(month),
        runs=earning_calendar.runs(g.program, month),
        neighbours=[days.months_after(days.first_of(month), step) for step in (-1, 1)],
    )


@blueprint.post("/try")
@access.manage
def try_basket() -> Page:
    rule, form = as_it_would_be_saved(EARNING_RULES)
    terms = form.check(rule)
    return render_template("rules/earning/trial.html", **form.beside(rule, terms))
