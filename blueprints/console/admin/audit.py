"""The audit log."""

from flask import g, render_template

from blueprints.console.kit import access, names, pages, slow_work
from blueprints.console.kit.fields import Choice, Day, Filter, Text, as_is
from blueprints.console.kit.pages import Page
from models.audit import Action
from services.access import users
from services.base import calendar
from services.base.actors import OPERATOR, SYSTEM
from services.base.audit import AuditFilter
from services.base.refusals import Refusal
from services.members import lookup
from services.reports import exports

blueprint = access.screen("audit", "/audit")

_ACTIONS = {each.value: names.words(each) for each in sorted(Action)}


class AuditForm(Filter):
    person = Choice("Person")
    action = Choice("Action", options={"": "Any"} | _ACTIONS)
    member = Text("Member", render_kw={"placeholder": "Card or account id"})
    since = Day("From")
    until = Day("To")

    def wanted(self) -> AuditFilter | None:
        people = [*(user.username for user in users.all_users()), OPERATOR.name, SYSTEM.name]
        self.person.options = {"": "Anyone"} | as_is(people)
        if not self.validate():
            return None
        try:
            member = self.member.data and lookup.by_card_or_account(self.member.data, "member")
        except Refusal as refusal:
            self.blame(refusal)
            return None
        return AuditFilter(
            actor=self.person.data,
            member_id=member.id if member else None,
            action=self.action.data,
            since=self.since.data and calendar.start_of(self.since.data, g.program.zone),
            until=self.until.data and calendar.end_of(self.until.data, g.program.zone),
        )


@blueprint.get("")
@access.read_audit
def index() -> Page:
    form = AuditForm()
    wanted = form.wanted()
    page = wanted.page(pages.before()) if wanted else None
    return render_template("admin/audit/index.html", form=form, page=page)


@blueprint.get("/export")
@access.read_audit
def export() -> Page:
    if (wanted := AuditForm().wanted()) is None:
        return index()
    return slow_work.export("audit", exports.audit_log(wanted))
