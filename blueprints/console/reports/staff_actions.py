"""The Staff actions report, on screen and as a file."""

from flask import g, render_template

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Choice, as_is
from blueprints.console.kit.pages import Page
from blueprints.console.reports.tables import RangeForm
from services.access import users
from services.base import calendar
from services.base.actors import OPERATOR, Permission
from services.reports import staff_actions
from services.reports.staff_actions import Wanted

blueprint = access.screen("staff_actions", "/reports")

_MOST_SHOWN = 100


class ActionsForm(RangeForm):
    person = Choice("Person")

    def validate(self) -> bool:
        people = [*(user.username for user in users.all_users()), OPERATOR.name]
        self.person.options = {"": "Anyone"} | as_is(people)
        return bool(super().validate())

    def wanted(self) -> Wanted:
        self.period()  # which refuses a bad field
        return Wanted(
            calendar.start_of(self.since.data, g.program.zone),
            calendar.end_of(self.until.data, g.program.zone),
            self.person.data,
            with_access=actor().can(Permission.READ_AUDIT),
        )


@blueprint.get("/staff-actions")
@access.read_reports
def index() -> Page:
    form = ActionsForm()
    lines = [] if form.errors else staff_actions.newest(form.wanted(), _MOST_SHOWN + 1)
    return render_template("reports/staff_actions.html", form=form, lines=lines, most=_MOST_SHOWN)


@blueprint.get("/staff-actions.csv")
@access.read_reports
def download() -> Page:
    return slow_work.export("staff-actions", staff_actions.rows(g.program, ActionsForm().wanted()))
