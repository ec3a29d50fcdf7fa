"""The member's page."""

import re
from typing import Any

from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Day, Filter
from blueprints.console.kit.pages import Page
from models.members import Member
from services.base import calendar, clock, days
from services.base.database.transactions import snapshot
from services.desk import adjustments
from services.earning import receipts
from services.events import activity
from services.ledger import last_days
from services.members import lookup, tiers, timeline
from services.redeeming import balances, holds

blueprint = access.screen("members", "/members/<account_id>")


class DayRange(Filter):
    since = Day("From", id="timeline-since")
    until = Day("To", id="timeline-until")

    def validate(self, extra_validators: Any = None) -> bool:
        super().validate(extra_validators)
        if self.since.data and self.until.data and self.until.data < self.since.data:
            self.until.errors = ["This day is before the first."]
        return not self.errors

    def instants(self) -> tuple[int | None, int | None]:
        """Both days count whole."""
        since, until, zone = self.since.data, self.until.data, g.program.zone
        return since and calendar.start_of(since, zone), until and calendar.end_of(until, zone)


def page_of(member: Member) -> str:
    return url_for("members.show", account_id=member.account_id)


@blueprint.get("")
@access.read
def show(account_id: str) -> Page:
    activity.record_view(member_id := lookup.get(account_id).id, actor())
    with snapshot():
        member, standing = lookup.by_id(member_id), balances.standing_of(member_id)
        return render_template(
            "members/show.html",
            standing=standing,
            formers=lookup.merged_into(member),
            tier=tiers.standing_of(g.program, standing.member, clock.now()),
            obstacle=balances.obstacle(g.program, standing),
            options=balances.options(g.program, standing),
            reservations=holds.open_reservations(member_id),
            pending=adjustments.pending(member_id),
            title_of=adjustments.title_of,
            expiring=last_days.upcoming(g.program, standing.member),
            today=days.of(clock.now(), g.program.zone),
            **_timeline(member),
        )


@blueprint.get("/timeline")
@access.read
def more_timeline(account_id: str) -> Page:
    template = (
        "members/timeline_lines.html" if "before" in request.args else "members/timeline.html"
    )
    with snapshot():
        return render_template(template, **_timeline(lookup.get(account_id)))


def _timeline(member: Member) -> dict[str, Any]:
    kind = request.args.get("show", "")
    kind = kind if kind in timeline.FILTERS or kind in timeline.KINDS_OF_ENTRY else ""
    start = re.fullmatch(r"(\d{1,16})-(\d)-(\d{1,16})", request.args.get("before", ""), re.ASCII)
    before = timeline.Position(*map(int, start.groups())) if start else None
    dates = DayRange()
    wanted = timeline.Wanted(kind, *dates.instants()) if dates.validate() else None
    lines, older = timeline.page(member, wanted, before) if wanted else ([], None)
    return {
        "member": member,
        "filters": timeline.FILTERS,
        "kinds_of_entry": timeline.KINDS_OF_ENTRY,
        "kind": kind,
        "dates": dates,
        "between": {field.name: field.data for field in dates if field.data},
        "lines": lines,
        "bought": receipts.among(e.record.transaction for e in lines if e.kind == "entry"),
        "older": older and "-".join(map(str, older)),
    }
