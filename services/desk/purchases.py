"""Entering a receipt that a till missed. The rules work out its points, and limits count those."""

from dataclasses import dataclass

import msgspec

from models.audit import Action
from models.desk import Adjustment, AdjustmentKind
from models.ledger import Transaction, TransactionType
from services.base import bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.base.refusals import Reason, Refusal
from services.desk import acts, claims, limits, tiers
from services.desk.acts import Act
from services.desk.limits import Size
from services.earning import purchases, receipts, records
from services.earning.baskets import Basket
from services.earning.receipts import Verdict
from services.earning.records import Bought, StoredLine
from services.earning.register import Register
from services.earning.sales import Sale
from services.ledger import accounts, history
from services.ledger.accounts import Account
from services.ledger.journal import Journal
from services.members import households, lookup
from services.members.tiers import standing_of
from services.program.current import Program, current_program

_MOST_NAMESAKES = 5


@dataclass(frozen=True)
class Preview:
    bought: Bought
    verdicts: list[Verdict]
    before: Account
    tier_before: str
    namesakes: list[tuple[Transaction, Bought]]  # other receipts with its number
    rewarded: claims.Claims
    needs_approval: str | None  # why


class EnterPurchase(Act):
    """`target` is the receipt's key."""

    kind, audited_as = AdjustmentKind.PURCHASE, Action.PURCHASE_ENTERED
    outlives_a_merge = True

    def name(self, request: Adjustment) -> str:
        return "Missed purchase"

    def lock(self, request: Adjustment) -> None:
        households.lock(request.member_id or 0)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        return _try(program, request.member_id or 0, _sale_of(request), requester)[1]

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        account = accounts.lock(request.member_id or 0)
        register = Register(Journal(program, requester))
        request.transaction_id = _add(register, account, _sale_of(request)).transaction_id
        register.write()


def preview(program: Program, member_id: int, sale: Sale, actor: Actor) -> Preview:
    with snapshot():
        bought, size = _try(program, member_id, sale, actor)
        before = accounts.read_all([member_id])[member_id]
        return Preview(
            bought,
            receipts.verdicts(program, bought, clock.now()),
            before,
            standing_of(program, before, clock.now()).tier,
            _namesakes(sale.reference or ""),
            claims.on(sale.reference or "", by_purchases=False),
            limits.why_not_alone(program, size, actor),
        )


@transactional
def request_purchase(
    member_id: int, sale: Sale, note: str | None, key: str, actor: Actor
) -> Adjustment:
    basket = sale.basket
    request = Adjustment(
        member_id=member_id,
        business_unit=basket.business_unit,
        issuer_id=basket.issuer_id,
        target=sale.receipt_key,
        contents={
            "reference": sale.reference,
            "lines": [list(msgspec.structs.astuple(e)) for e in records.to_stored(basket.lines)],
            "basket": {
                name: getattr(basket, name)
                for name in ("currency", "occurred_at", "store", "channel", "has_time")
            },
        },
        summary=_summary(current_program(), sale),
        note=bounds.optional_text(note, "note", bounds.MAX_NOTE),
    )
    return acts.submit(EnterPurchase(), request, actor, key)


def _sale_of(request: Adjustment) -> Sale:
    contents = request.contents or {}
    lines = records.to_lines(StoredLine(*each) for each in contents["lines"])
    where = (request.business_unit or "", request.issuer_id or "")
    return Sale(Basket(*where, lines=lines, **contents["basket"]), contents["reference"])


def _try(program: Program, member_id: int, sale: Sale, actor: Actor) -> tuple[Bought, Size]:
    """A tier that it reaches counts as if it were granted, as it may earn no points at all."""
    account, register = accounts.read_all([member_id])[member_id], Register(Journal(program, actor))
    tier = standing_of(program, account, register.journal.now).tier
    bought = _add(register, account, sale)
    points, reached = bought.answer.points, bought.answer.tier
    if reached == tier:
        return bought, Size(points, points)
    worth = tiers.worth_to(program, member_id, tier, reached)
    return bought, Size(points, points, tiers.gains_by_tier(member_id, reached, worth))


def _add(register: Register, account: Account, sale: Sale) -> Bought:
    if earlier := register.receipt(sale.receipt_key):
        write, is_theirs = register.program.formats, earlier.member_id == account.id
        who = "this member" if is_theirs else f"card {lookup.by_id(earlier.member_id).loyalty_id}"
        why = (
            f"Receipt {sale.reference} of {write.day(earlier.occurred_at)} has already earned "
            f"{write.points(earlier.answer.points)}, for {who}."
        )
        raise Refusal(Reason.DUPLICATE_REFERENCE, why, "reference", subject=earlier.transaction_id)
    purchases.check(register.journal, account, sale.basket)
    return purchases.add(register, account, sale)


def _namesakes(reference: str) -> list[tuple[Transaction, Bought]]:
    """A mistyped store, or another case, would let one receipt earn twice."""
    spellings = {reference, reference.upper(), reference.lower()}
    found = [
        each
        for each in history.with_reference(spellings, 10 * _MOST_NAMESAKES)
        if each.type == TransactionType.PURCHASE
    ]
    found.sort(key=lambda each: -each.occurred_at)
    bought = receipts.among(found[:_MOST_NAMESAKES])
    return [(each, bought[each.transaction_id]) for each in found[:_MOST_NAMESAKES]]


def _summary(program: Program, sale: Sale) -> str:
    basket, write = sale.basket, program.formats
    items = ((e.sku or e.category or "unnamed", e.quantity) for e in basket.lines)
    parts = (
        f"Receipt {sale.reference}",
        f"{basket.business_unit} {basket.store or ''}".strip(),
        write.day(basket.occurred_at),
        write.money(round(basket.total), basket.currency),
        receipts.list_items(write, items) if any(e.sku or e.category for e in basket.lines) else "",
    )
    return " · ".join(filter(None, parts))
