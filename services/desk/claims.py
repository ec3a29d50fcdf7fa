"""What a receipt's number has already earned, for anyone.

It warns and never refuses, as stores may share a number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import exists, select
from sqlalchemy.orm import joinedload

from models.base import db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.ledger import Entry, Lot, Transaction, TransactionType
from services.base.database.statements import constant
from services.ledger import history, merged

MOST_SHOWN = 5

_KINDS = (AdjustmentKind.REWARD, AdjustmentKind.PURCHASE)
_STILL_STANDS = exists().where(Lot.id == merged.present_lot(Entry), Lot.undone < Lot.points)


@dataclass(frozen=True)
class Claims:
    receipt: str
    earned: Sequence[Entry]  # the latest first; none that was wholly voided, refunded or returned
    has_more: bool
    waiting: Sequence[Adjustment]


def on(receipt: str, *, by_purchases: bool = True, besides: int | None = None) -> Claims:
    spellings = {receipt, receipt.upper(), receipt.lower()}
    types = [TransactionType.REWARD, *[TransactionType.PURCHASE] * by_purchases]
    earned = db.session.scalars(
        history.ENTRIES.options(joinedload(Entry.member))
        .where(Transaction.reference_key.in_(spellings), Transaction.type.in_(types), _STILL_STANDS)
        .order_by(Transaction.occurred_at.desc(), Transaction.id.desc())
        .limit(MOST_SHOWN + 1)
    ).all()
    requests = select(Adjustment).where(
        Adjustment.state == constant(AdjustmentState.PENDING),
        Adjustment.contents["reference"].as_string().in_(spellings),
    )
    found = db.session.scalars(requests.order_by(Adjustment.id))
    waiting = [each for each in found if each.id != besides and _claims(each)]
    return Claims(receipt, earned[:MOST_SHOWN], len(earned) > MOST_SHOWN, waiting)


def against(request: Adjustment) -> Claims | None:
    """As of now, for its approver: the till may have sent the receipt while it waited."""
    receipt = _claims(request)
    return on(receipt, besides=request.id) if receipt else None


def receipt_of(request: Adjustment) -> str | None:
    return (request.contents or {}).get("reference")


def _claims(request: Adjustment) -> str | None:
    return receipt_of(request) if request.kind in _KINDS and request.points > 0 else None
