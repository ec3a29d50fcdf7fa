"""What each earning rule gave and took back, on screen and as CSV."""

from flask import g, render_template

from blueprints.console.kit import access, pages, slow_work
from blueprints.console.kit.pages import Page
from blueprints.console.reports.tables import RangeForm
from services.base.progress import Steps
from services.reports import earning_report

blueprint = access.screen("earning_report", "/earning-rules")


@blueprint.get("/report")
@access.read_reports
def index() -> Page:
    g.menu_item = "earning_rules"
    return render_template("rules/earning/report.html", form=RangeForm())


@blueprint.get("/report/table")
@access.read_reports
def table() -> Page:
    period = RangeForm().period()

    def render() -> Steps[str]:
        made = yield from earning_report.make(period)
        return render_template("rules/earning/report_table.html", table=made, period=period)

    return slow_work.panel(render)


@blueprint.get("/report.csv")
@access.read_reports
def download() -> Page:
    period = RangeForm().period()
    rows = slow_work.result(earning_report.make(period)).plain_rows()
    return pages.download(f"earning-rules-{period.first}-to-{period.last}", rows)
