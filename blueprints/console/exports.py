"""Downloads of members and transactions."""

from blueprints.console import access, pages
from blueprints.console.access import actor
from services import exports

blueprint = access.screen("exports", "/exports")


@blueprint.get("/<any(members, transactions):what>")
@access.read_reports
def download(what: str) -> pages.Page:
    exports.record(what.title(), actor())
    return pages.download(what, exports.members() if what == "members" else exports.transactions())
