"""The home page: where the program's points stand."""

from flask import g, render_template, url_for

from blueprints.console import access
from blueprints.console.access import actor, go_to
from blueprints.console.pages import Page, slow_panel
from services.actors import Permission
from services.points import dashboard

blueprint = access.screen("dashboard")


@blueprint.get("/")
@access.read
def show() -> Page:
    if not actor().can(Permission.READ_REPORTS):
        return go_to(url_for("search.find"))
    return render_template("dashboard/show.html", steps=dashboard.setup_steps(g.program))


@blueprint.get("/dashboard/figures")
@access.read_reports
def figures() -> Page:
    def render() -> str:
        summary = dashboard.summary(g.program)
        chart = {
            "locale": g.program.settings.program.locale.replace("_", "-"),
            "months": [g.program.formats.month(month.start) for month in summary.months],
        }
        return render_template("dashboard/figures.html", summary=summary, chart=chart)

    return slow_panel(render)
