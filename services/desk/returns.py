"""Entering a return. Limits count the points taken back, owed or not, plus those restored."""

from dataclasses import dataclass
from decimal import Decimal

from sqlalchemy import select

from models.audit import Action
from models.base import db
from models.desk import Adjustment, AdjustmentKind
from services.base import bounds, tokens
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.base.refusals import Reason, Refusal
from services.desk import acts, limits
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.earning import receipts, records, returns, sales
from services.earning.records import Bought, Contents, Returned
from services.earning.sales import Item, Refund
from services.ledger import accounts, history
from services.ledger.accounts import Account
from services.program.current import Program, current_program


@dataclass(frozen=True)
class Preview:
    what: str
    before: Account
    answer: Returned
    needs_approval: str | None  # why


class EnterReturn(Act):
    """`target` is the purchase."""

    kind, audited_as = AdjustmentKind.RETURN, Action.RETURN_ENTERED
    outlives_a_merge = True

    def __init__(self, returns_seen: int | None = None) -> None:
        self._returns_seen = returns_seen  # so that two people do not enter the same goods

    def name(self, request: Adjustment) -> str:
        return "Return"

    def lock(self, request: Adjustment) -> None:
        accounts.lock_all(returns.members_of(purchase(request.target or "")))

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        bought = purchase(request.target or "")
        if self._returns_seen not in (None, len(bought.returns)):
            why = "Another return of this purchase has just been recorded. Check what is left."
            raise Refusal(Reason.KEY_REUSED, why)
        return _try(program, bought, _refund_of(request), requester)[2]

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        whose = (request.member_id or 0, request.target or "")
        answer = returns.record(program, *whose, _refund_of(request), requester)
        request.transaction_id = answer.transaction_id


def purchase(transaction_id: str) -> Bought:
    if not (found := records.by_id([transaction_id])):
        raise Refusal(Reason.NOT_FOUND, "There is no such purchase.")
    return found[0]


def reference_for(key: str) -> str:
    """For a return that has no receipt of its own."""
    return f"DESK-{tokens.digest(key)[:8].upper()}"


def preview(program: Program, transaction_id: str, refund: Refund, actor: Actor) -> Preview:
    with snapshot():
        bought = purchase(transaction_id)
        before, answer, size = _try(program, bought, refund, actor)
        why = limits.why_not_alone(program, size, actor)
        return Preview(_what(program, bought, refund), before, answer, why)


@transactional
def request_return(
    transaction_id: str,
    refund: Refund,
    reason: str,
    key: str,
    actor: Actor,
    returns_seen: int | None = None,
) -> Adjustment:
    bought, sold_as = purchase(transaction_id), history.find(transaction_id, actor).reference
    request = Adjustment(
        member_id=bought.member_id,
        target=transaction_id,
        contents={
            "reference": refund.reference,
            "items": refund.items and [[e.sku, str(e.quantity or 1)] for e in refund.items],
            "amount": None if refund.amount is None else str(refund.amount),
        },
        summary=f"Receipt {sold_as} · {_what(current_program(), bought, refund)}",
        note=bounds.required_reason(reason),
    )
    return acts.submit(EnterReturn(returns_seen), request, actor, key)


def _refund_of(request: Adjustment) -> Refund:
    contents = request.contents or {}
    items, amount = contents["items"], contents["amount"]
    return Refund(
        contents["reference"],
        items and [Item(sku, quantity=Decimal(quantity)) for sku, quantity in items],
        None if amount is None else Decimal(amount),
        CHANNEL,
    )


def _what(program: Program, bought: Bought, refund: Refund) -> str:
    contents = Contents(
        sales.read_returned(refund.items) if refund.items else None,
        sales.read_amount(refund.amount, bought.currency) if refund.amount else None,
    )
    return receipts.what_came_back(program.formats, bought, contents)


def _try(
    program: Program, bought: Bought, refund: Refund, actor: Actor
) -> tuple[Account, Returned, Size]:
    before = accounts.read_all([bought.member_id])[bought.member_id]
    answer = returns.preview(program, bought.member_id, bought.transaction_id, refund, actor)
    if answer.replayed:
        why = f"The return {refund.reference} has already been recorded."
        raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference")
    taken, restored = answer.reversed, answer.restored
    if restored:
        return before, answer, Size(taken + restored, max(taken, restored))
    # A rep's own mistake is undone only if its points really come back.
    undoes = None
    if before.balance - answer.balance == taken:
        undoes = db.session.scalar(
            select(Adjustment).filter_by(transaction_id=bought.transaction_id)
        )
    return before, answer, Size(-taken, taken, undoes=undoes)
