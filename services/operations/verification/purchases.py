"""Purchases and returns must agree with their entries, and with what was stored of them."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from math import floor

import msgspec
from sqlalchemy import case, func, select

from models.ledger import Entry, Lot, Transaction, TransactionType
from models.purchases import Award, Purchase, Return
from services.base.database.paging import in_batches
from services.base.database.statements import Statement, among, total
from services.earning import keeping, records
from services.earning.records import Bought
from services.ledger import merged
from services.operations.verification.checks import Check, card_of

_AWARDS = Statement(
    lambda sql: (
        select(Award.purchase_id, Award.rule_id)
        .join_from(
            Purchase,
            Award,
            (Award.member_id == Purchase.member_id)
            & (Award.purchase_id == Purchase.transaction_id),
        )
        .where(among(sql, Purchase.transaction_id, "ids"))
    )
)
_RESTORED = Statement(
    lambda sql: (
        select(Return.purchase_id, total(Entry.restored), total(-Entry.value_minor))
        .join_from(Return, Entry, Entry.transaction_id == Return.transaction_id)
        .where(among(sql, Return.purchase_id, "ids"))
        .group_by(Return.purchase_id)
    )
)
_PAID = Statement(
    lambda sql: select(Entry.transaction_id, -Entry.points).where(
        among(sql, Entry.transaction_id, "ids")
    )
)


def checks() -> Iterator[Check]:
    its_lot = select(Lot.points - Lot.undone).join(Entry, merged.present_lot(Entry) == Lot.id)
    its_lot = its_lot.where(Entry.transaction_id == Transaction.transaction_id).correlate(
        Transaction
    )
    is_its_own = ~merged.differ(Purchase.member_id, Transaction.member_id) & (
        Purchase.occurred_at == Transaction.occurred_at
    )
    fault = case(
        (Purchase.id.is_(None), "has lost its receipt"),
        (~is_its_own, "has a receipt of another member or time"),
        (
            Purchase.kept_points != func.coalesce(its_lot.scalar_subquery(), 0),
            "keeps other points than its lot",
        ),
    )
    yield (
        "Purchase {1} of member {0} {2}.",
        select(card_of(Transaction.member_id), Transaction.transaction_id, fault)
        .outerjoin_from(Transaction, Purchase)
        .where(Transaction.type == TransactionType.PURCHASE, fault.is_not(None)),
    )
    yield (
        "Return {1} of member {0} is not on its purchase's record.",
        select(card_of(Transaction.member_id), Transaction.transaction_id)
        .outerjoin_from(Transaction, Return)
        .where(Transaction.type == TransactionType.RETURN)
        .where(Return.purchase_id.is_distinct_from(Transaction.original_transaction_id)),
    )


def misrecorded() -> Iterator[str]:
    figures = (Purchase.kept_points, Purchase.counted_minor, Purchase.counted_rest)
    for rows in in_batches(
        select(Purchase.id, Purchase.transaction_id, *figures), Purchase.id, 500
    ):
        ids = [row.transaction_id for row in rows]
        try:
            batch = {each.transaction_id: each for each in records.by_id(ids)}
        except msgspec.DecodeError:
            yield f"A purchase between {ids[0]} and {ids[-1]} cannot be read."
            continue
        awarded, paid = defaultdict(set), defaultdict(list)
        for purchase_id, rule_id in _AWARDS.rows(ids=ids):
            awarded[purchase_id].add(rule_id)
        for key, points in _PAID.rows(
            ids=[each.paid_by for each in batch.values() if each.paid_by]
        ):
            paid[key].append(points)
        restored = {row[0]: row[1:] for row in _RESTORED.rows(ids=ids)}
        for _, key, points, minor, rest in rows:
            bought = batch[key]
            if (points, minor + Fraction(rest or 0)) != (
                sum(bought.awards.values()),
                bought.kept_basket.counted,
            ):
                yield f"Purchase {key} counts towards tiers with other figures than its receipt's."
            if awarded[key] != set(bought.awards):
                yield f"Purchase {key} counts against the limits of other rules than its own."
            if restored.get(key, (0, 0)) != _due_back(bought, paid[bought.paid_by]):
                yield f"The returns of purchase {key} restored more or less than their share."


def _due_back(bought: Bought, parts: list[int]) -> tuple[int, int]:
    share = keeping.share_returned(bought.basket.lines, bought.kept_basket.lines)
    return sum(floor(part * share) for part in parts), floor(bought.sale.paid_minor * share)
