"""The routes for purchases, returns and tiers."""

from math import ceil, floor

from blueprints.partner_api import answers, wording
from blueprints.partner_api.operations import Operation, note_replay
from blueprints.partner_api.purchase_requests import (
    PurchasePreviewRequest,
    PurchaseRequest,
    ReturnRequest,
)
from services.access.sessions import Caller
from services.base import bounds, clock, money
from services.base.database.transactions import snapshot
from services.earning import purchases, returns, sales
from services.earning.baskets import THOUSANDTHS, Basket, Line
from services.earning.records import Earned
from services.earning.sales import Item, Refund, Sale
from services.ledger import accounts
from services.members import tiers


@Operation(
    "POST",
    "~/purchases",
    wording.PURCHASE,
    PurchaseRequest,
    refused_as="Purchase",
    most_bytes=sales.MAX_BYTES,
)
def record_purchase(caller: Caller, sent: PurchaseRequest) -> answers.Purchase:
    """Record a purchase

    The earning rules work out its points. A receipt earns once, so the call is safe to repeat.
    """
    sales.read_reference(sent.external_reference_id)
    return _earned(
        purchases.record(caller.program, caller.session, _sale(caller, sent), caller.actor)
    )


@Operation(
    "POST",
    "~/purchases/preview",
    wording.PREVIEW_PURCHASE,
    PurchasePreviewRequest,
    most_bytes=sales.MAX_BYTES,
)
def preview_purchase(caller: Caller, sent: PurchasePreviewRequest) -> answers.Purchase:
    """Preview a purchase

    Answers what would happen, with no ids, and moves nothing.
    """
    return _earned(
        purchases.preview(caller.program, caller.session, _sale(caller, sent), caller.actor)
    )


@Operation(
    "POST",
    "~/returns",
    wording.RETURN,
    ReturnRequest,
    refused_as="Return",
    most_bytes=sales.MAX_BYTES,
)
def record_return(caller: Caller, sent: ReturnRequest) -> answers.Return:
    """Return a purchase, or part of one

    The purchase keeps what its kept part would have earned, and points that paid for the rest come
    back. A repeat with the same `externalReferenceId` gets the first answer.
    """
    items = None if sent.lines is None else [Item(e.sku, quantity=e.quantity) for e in sent.lines]
    reference, session = sales.read_reference(sent.external_reference_id), caller.session
    refund = Refund(reference, items, sent.amount, sent.channel or session.channel)
    original = sent.original_transaction_id
    done = returns.record(caller.program, session.member_id, original, refund, caller.actor)
    note_replay(done.replayed)
    return {
        "transactionId": done.transaction_id,
        "pointsReversed": done.reversed,
        "pointsRestored": done.restored,
        "valueRestored": answers.value(done.value_minor, done.currency),
        "pointsOwed": done.owed,
        "pointsBalance": done.balance,
        "availablePointsBalance": done.available,
    }


@Operation("GET", "~/tier", wording.IN_SESSION)
def tier(caller: Caller) -> answers.Tier:
    """Read the tier

    `until` is its last day. Progress is in points, or in money as a string. Without tiering, it is
    null.
    """
    member_id, tiering = caller.session.member_id, caller.program.settings.tiering
    with snapshot():
        account = accounts.read_all([member_id])[member_id]
        standing = tiers.standing_of(caller.program, account, clock.now())

    def written(units: int) -> int | str:
        in_money = tiering and tiering.basis == "SPEND" and tiering.currency
        return f"{money.to_decimal(units, in_money):f}" if in_money else units

    return {
        "tier": standing.tier,
        "until": standing.until,
        "progress": None if standing.progress is None else written(floor(standing.progress)),
        "nextTier": standing.next_tier,
        "toNextTier": None if standing.to_next is None else written(ceil(standing.to_next)),
    }


def _sale(caller: Caller, sent: PurchasePreviewRequest) -> Sale:
    currency = sales.read_currency(caller.program, sent.currency)
    if sent.amount is None:
        items = [Item(e.sku, e.category, e.quantity, e.amount) for e in sent.lines or ()]
        lines = sales.read_lines(items, currency)
    else:
        lines = (Line(None, None, THOUSANDTHS, sales.read_amount(sent.amount, currency)),)
    basket = Basket(
        sent.business_unit,
        sent.issuer_id,
        currency,
        clock.now() if sent.occurred_at is None else sent.occurred_at,
        lines,
        store=bounds.as_seen(sent.store_id or "") or None,
        channel=sent.channel or caller.session.channel,
    )
    return Sale(basket, sent.external_reference_id, sent.reservation_token)


def _earned(done: Earned) -> answers.Purchase:
    note_replay(done.replayed)
    return {
        "transactionId": done.transaction_id,
        "pointsEarned": done.points,
        "rules": [{"id": each.id, "name": each.name, "points": each.points} for each in done.rules],
        "pointsBalance": done.balance,
        "availablePointsBalance": done.available,
        "pendingUntil": done.pending_until,
        "tier": done.tier,
        "redemptionTransactionId": done.redemption_id,
        "warnings": done.warnings,
    }
