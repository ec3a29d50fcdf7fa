"""One transaction, and voiding it."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Hidden, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from models.ledger import Transaction, TransactionType
from services.base import tokens
from services.base.refusals import Refusal
from services.desk import adjustments, manual
from services.earning import receipts
from services.earning.baskets import Exact
from services.ledger import history, voids, vouchers
from services.members import lookup

blueprint = access.screen("transactions", "/transactions/<transaction_id>")

_MOST_LOTS_SHOWN = 30


class VoidForm(Form):
    reason = reason_field()
    key = Hidden(required=True)


@blueprint.app_template_filter("quantity")
def _quantity(thousandths: Exact) -> str:
    return str(g.program.formats.number(receipts.quantity(thousandths)))


@blueprint.get("")
@access.read
def show(transaction_id: str) -> Page:
    transaction = history.find(transaction_id, actor())
    if transaction.type == TransactionType.PURCHASE:
        return _receipt(transaction)
    original_id = transaction.original_transaction_id
    original = history.by_id(original_id) if original_id else None
    is_return = original and transaction.type == TransactionType.RETURN
    returns = receipts.of(g.program, original).returns if original and is_return else []
    return render_template(
        "members/transactions/show.html",
        transaction=transaction,
        comeback=next((each for each in returns if each.transaction is transaction), None),
        voucher=vouchers.bought_by(transaction),
        paid_for=receipts.paid_for_by(transaction),
        void=voids.void_of(transaction),
        original=original,
        reservation=history.reservation_of(transaction),
        moved=history.points_moved(transaction, _MOST_LOTS_SHOWN + 1),
        most_shown=_MOST_LOTS_SHOWN,
        adjustment=adjustments.behind(transaction_id),
        voidable=voids.may_void(transaction, actor()),
    )


@blueprint.route("/void", methods=GET_AND_POST)
@access.serve_members
def void(transaction_id: str) -> Page:
    original = history.find(transaction_id, actor())
    form = VoidForm(key=tokens.new_id() if request.method == "GET" else None)

    def act() -> str:
        made = manual.request_void(transaction_id, form.reason.data, form.key.data, actor())
        return adjustments.outcome(g.program, made, "The transaction is voided.")

    back = url_for(".show", transaction_id=transaction_id)
    intro = _consequence(original)
    return dialog("Void transaction", form, act, back, button="Void", intro=intro, danger=True)


def _receipt(purchase: Transaction) -> Page:
    receipt, waiting = receipts.of(g.program, purchase), adjustments.pending(purchase.member_id)
    return render_template(
        "members/purchases/receipt.html",
        transaction=purchase,
        receipt=receipt,
        payment=receipt.bought.paid_by and history.by_id(receipt.bought.paid_by),
        adjustment=adjustments.behind(purchase.transaction_id),
        waiting=[each for each in waiting if each.target == purchase.transaction_id],
    )


def _consequence(original: Transaction) -> str:
    program, write = g.program, g.program.formats
    try:
        parts = voids.check(program, original, actor())
    except Refusal as refusal:
        return "" if request.method == "POST" else refusal.sentence  # the form shows its own
    points, waived = sum(part.points for part in parts), sum(part.waived for part in parts)
    [first, *others] = parts
    who = "the members who contributed" if others else lookup.by_id(first.account.id).label
    size = write.points(abs(points))
    said = [
        f"This returns {size} to {who}." if points > 0 else f"This takes {size} back from {who}."
    ]
    if vouchers.is_exchange(original):
        said.append("The voucher that it bought is cancelled, and its code stops working.")
    if waived < 0:
        said.append(f"It does not take the {write.points(-waived)} that had expired.")
    if any(part.points > 0 and part.account.is_closed for part in parts):
        said.append("What goes to a closed account is written off.")
    if why := manual.why_void_waits(program, original.transaction_id, actor()):
        said.append(f"{why} It will wait for approval.")
    return " ".join(said)
