"""Closing a month, once its figures have been seen."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import read_id
from blueprints.console.kit.pages import GET_AND_POST, Page
from services.base import clock, days
from services.base.database.transactions import snapshot
from services.base.refusals import Refusal
from services.reports import closing, liability
from services.reports.books import Books
from services.reports.periods import Period

blueprint = access.screen("closing", "/reports/close")


@blueprint.route("", methods=GET_AND_POST)
@access.manage
def close() -> Page:
    last_month = Period.month_before(days.of(clock.now(), g.program.zone))
    period, problem = last_month, None
    try:
        period = closing.require_finished(
            g.program, request.values.get("month") or days.month_of(last_month.last)
        )
        if request.method == "POST":
            return _close(period)
    except Refusal as refusal:
        problem = refusal.sentence
    with snapshot():
        books = Books(g.program)
        page = render_template(
            "reports/close.html",
            period=period,
            problem=problem,
            choices=closing.still_open(books, last_month),
            months=closing.still_open(books, period),
            figures=liability.roll_forward(books, period),
            seen=closing.transactions_up_to(books, period),
            closed=closing.latest(12),
        )
    return page, 422 if problem else 200


def _close(period: Period) -> Page:
    seen = request.form.get("seen", -1, read_id)
    closed = list(closing.close(days.month_of(period.last), actor(), seen=seen))
    said = f"The books are closed up to {g.program.formats.day(period.last)}."
    back = url_for("reports.index", since=period.first, until=period.last)
    return pages.done(said if closed else "That month was closed already.", back)
