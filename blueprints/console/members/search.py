"""The one search box, with live results."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import go_to
from blueprints.console.kit.pages import Page
from services.earning import receipts
from services.members import lookup, search

blueprint = access.screen("search")


@blueprint.get("/members")
@access.read
def find() -> Page:
    text = request.args.get("q", "").strip()
    results = search.find(g.program, text, 50) if text else None
    if results is not None and len(results) == 1 and "go" in request.args:
        return go_to(_only_address(results))
    newest = [] if text else lookup.newest(12)
    return render_template(
        "members/search/page.html",
        text=text,
        results=results,
        newest=newest,
        bought=receipts.among(results.transactions if results else ()),
    )


@blueprint.get("/search/suggestions")
@access.read
def suggest() -> Page:
    text = request.args.get("q", "").strip()
    if not text:
        return ""
    results = search.find(g.program, text, 7)
    bought = receipts.among(results.transactions)
    return render_template(
        "members/search/suggestions.html", text=text, results=results, bought=bought
    )


def _only_address(results: search.Results) -> str:
    if results.members:
        return url_for("members.show", account_id=results.members[0].account_id)
    if results.voucher:
        return url_for("vouchers.show", voucher_id=results.voucher.id)
    if results.reservations:
        return url_for("reservations.show", token=results.reservations[0].token)
    return url_for("transactions.show", transaction_id=results.transactions[0].transaction_id)
