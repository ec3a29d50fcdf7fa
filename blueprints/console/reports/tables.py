"""Reports for a range of days, on screen and as CSV."""

from flask import abort, g, render_template

from blueprints.console.kit import access, pages, slow_work
from blueprints.console.kit.fields import Day, Filter
from blueprints.console.kit.pages import Page
from services.base import calendar, clock, days
from services.base.progress import Steps
from services.base.refusals import Refusal
from services.reports import finance
from services.reports.periods import Period

blueprint = access.screen("reports", "/reports")


class RangeForm(Filter):
    since = Day("From", required=True)
    until = Day("To", required=True)

    def __init__(self) -> None:
        today = calendar.day_of(clock.now(), g.program.zone)
        super().__init__(since=today.replace(day=1), until=today)
        if self.validate():
            try:
                Period.between(self.since.data, self.until.data)
            except Refusal as refusal:
                self.blame(refusal)

    def period(self) -> Period:
        for field in self:
            if field.errors:
                abort(400, f"{field.label.text}: {field.errors[0]}")
        return Period.between(self.since.data, self.until.data)


@blueprint.get("")
@access.read_reports
def index() -> Page:
    today = days.of(clock.now(), g.program.zone)
    last_year = int(today[:4]) - 1
    return render_template(
        "reports/index.html",
        form=RangeForm(),
        presets={
            "This month": Period(days.first_of(days.month_of(today)), today),
            "Last month": Period.month_before(today),
            "This year": Period(f"{last_year + 1}-01-01", today),
            "Last year": Period(f"{last_year}-01-01", f"{last_year}-12-31"),
        },
    )


@blueprint.get("/tables")
@access.read_reports
def tables() -> Page:
    period = RangeForm().period()

    def render() -> Steps[str]:
        made = yield from finance.make(g.program, finance.REPORTS, period)
        return render_template("reports/tables.html", tables=made, period=period)

    return slow_work.panel(render)


@blueprint.get(f"/<any({', '.join(map(repr, finance.REPORTS))}):name>.csv")
@access.read_reports
def download(name: str) -> Page:
    period = RangeForm().period()
    table = slow_work.result(finance.make(g.program, [name], period))[name]
    return pages.download(f"{name}-{period.first}-to-{period.last}", table.plain_rows())
