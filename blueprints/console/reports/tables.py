"""Reports for a range of days, on screen and as CSV."""

from flask import abort, g, render_template

from blueprints.console.kit import access, pages, slow_work
from blueprints.console.kit.fields import Day, Filter
from blueprints.console.kit.pages import Page
from services.base import calendar, clock
from services.base.progress import Steps
from services.reports import report_tables

blueprint = access.screen("reports", "/reports")


class RangeForm(Filter):
    since = Day("From", required=True)
    until = Day("To", required=True)

    def __init__(self) -> None:
        today = calendar.day_of(clock.now(), g.program.zone)
        super().__init__(since=today.replace(day=1), until=today)
        if self.validate() and self.since.data > self.until.data:
            self.until.errors = ["This must not be before the first day."]

    def instants(self) -> tuple[int, int]:
        for field in self:
            if field.errors:
                abort(400, f"{field.label.text}: {field.errors[0]}")
        zone = g.program.zone
        return calendar.start_of(self.since.data, zone), calendar.end_of(self.until.data, zone)


@blueprint.get("")
@access.read_reports
def index() -> Page:
    return render_template("reports/index.html", form=RangeForm())


@blueprint.get("/tables")
@access.read_reports
def tables() -> Page:
    form = RangeForm()
    since, until = form.instants()

    def render() -> Steps[str]:
        made = yield from report_tables.make(g.program, report_tables.REPORTS, since, until)
        return render_template("reports/tables.html", tables=made, form=form)

    return slow_work.panel(render)


@blueprint.get(f"/<any({', '.join(map(repr, report_tables.REPORTS))}):name>.csv")
@access.read_reports
def download(name: str) -> Page:
    form = RangeForm()
    table = slow_work.result(report_tables.make(g.program, [name], *form.instants()))[name]
    return pages.download(f"{name}-{form.since.data}-to-{form.until.data}", table.plain_rows())
