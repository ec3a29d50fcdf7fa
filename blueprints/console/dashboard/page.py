"""The home page: where the program's points stand."""

from flask import g, render_template, url_for

from blueprints import node
from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import actor, go_to
from blueprints.console.kit.pages import Page
from services.base.actors import Permission
from services.base.progress import Steps
from services.operations import checkup
from services.reports import dashboard
from services.setup import checklist

blueprint = access.screen("dashboard")


@blueprint.get("/")
@access.read
def show() -> Page:
    if not actor().can(Permission.READ_REPORTS):
        return go_to(url_for("search.find"))
    is_admin = actor().can(Permission.ADMINISTER)
    findings = checkup.needing_attention(node.settings()) if is_admin else []
    missing = checklist.missing(g.program)
    return render_template("dashboard/show.html", missing=missing, findings=findings)


@blueprint.get("/dashboard/figures")
@access.read_reports
def figures() -> Page:
    def render() -> Steps[str]:
        summary = yield from dashboard.summary(g.program)
        chart = {
            "locale": g.program.settings.program.locale.replace("_", "-"),
            "months": [g.program.formats.month(month.start) for month in summary.months],
        }
        return render_template("dashboard/figures.html", summary=summary, chart=chart)

    return slow_work.panel(render)
