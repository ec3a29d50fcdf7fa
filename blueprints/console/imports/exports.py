"""Downloads of members and transactions."""

from blueprints.console.kit import access, pages, slow_work
from services.reports import exports

blueprint = access.screen("exports", "/exports")


@blueprint.get("/<any(members, transactions):what>")
@access.read_reports
def download(what: str) -> pages.Page:
    return slow_work.export(
        what, exports.members() if what == "members" else exports.transactions()
    )
