"""The managers' member list. Its filters, order and place are all in the address."""

import re

from flask import g, render_template, request

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.fields import Choice, Filter, Whole, named
from blueprints.console.kit.pages import Page
from models.members import AccountStatus
from services.base import clock, progress
from services.base.progress import Steps
from services.base.refusals import Refusal, invalid
from services.members.listing import Filters, MemberList, Order, Place
from services.reports import member_list

blueprint = access.screen("member_list", "/members/list")

_PLACE = re.compile(r"(-?\d{1,17})_(\d{1,17})", re.ASCII)


class ListForm(Filter):
    status = Choice("Status", options={"": "Any"} | named(AccountStatus))
    tier = Choice("Tier")
    min_balance = Whole("Balance from")
    max_balance = Whole("Balance up to")
    active_within = Whole("Active within (days)")
    inactive_for = Whole("Inactive for (days)")
    expiring_within = Whole("Expiring within (days)")
    sort = Choice("Sort by", options=named(Order))

    def members(self) -> MemberList | None:
        self.tier.options = {"": "Any"} | g.program.tiers
        if not self.validate():
            return None
        chosen = self.data
        order = Order(chosen.pop("sort") or Order.NEWEST)
        try:
            return MemberList(g.program, Filters(**chosen), clock.now(), order)
        except Refusal as refusal:
            self.blame(refusal)
            return None


@blueprint.get("")
@access.read_reports
def index() -> Page:
    """A page that takes a long read is left to load by itself."""
    form = ListForm()
    members = form.members()
    page = progress.at_once(members.page(_after())) if members else None
    return render_template("members/list/index.html", form=form, members=members, page=page)


@blueprint.get("/rows")
@access.read_reports
def rows() -> Page:
    members = _required()

    def make() -> Steps[str]:
        page = yield from members.page(_after())
        return render_template("members/list/rows_panel.html", members=members, page=page)

    return slow_work.panel(make)


@blueprint.get("/count")
@access.read_reports
def count() -> Page:
    members = _required()

    def make() -> Steps[str]:
        found = yield from members.count()
        return render_template("members/list/count.html", count=found)

    return slow_work.panel(make)


@blueprint.get("/export")
@access.read_reports
def export() -> Page:
    if (members := ListForm().members()) is None:
        return index()
    about = members.filters.in_words(g.program)
    return slow_work.export("member-list", member_list.rows(g.program, members), about)


def _required() -> MemberList:
    if (members := (form := ListForm()).members()) is None:
        field = next(each for each in form if each.errors)
        raise invalid(field.name, f"{field.label.text}: {field.errors[0]}")
    return members


def _after() -> Place | None:
    found = _PLACE.fullmatch(request.args.get("after", ""))
    return Place(int(found[1]), int(found[2])) if found else None
