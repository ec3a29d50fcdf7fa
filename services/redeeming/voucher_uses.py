"""A voucher at the till: looked up by its code, used once, and restored if the sale is undone.

Whoever changes a voucher's state holds the lock on its row, and reads the clock after taking it.
"""

import logging
from typing import NamedTuple

from sqlalchemy import select

from models.base import db
from models.members import ActivityKind
from models.vouchers import Voucher, VoucherStatus, VoucherUse
from services.access import throttle
from services.base import bounds, clock, tokens, voucher_codes
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.events import activity

WRONG_CODES_A_MINUTE = 20

log = logging.getLogger("pointdesk.vouchers")

_WHY_NOT = {
    VoucherStatus.REDEEMED: "The voucher has already been used.",
    VoucherStatus.EXPIRED: "The voucher has expired.",
    VoucherStatus.CANCELLED: "The voucher was cancelled.",
}


class Outcome(NamedTuple):
    voucher: Voucher
    replayed: bool = False


class _Sale(NamedTuple):
    """What tells one use from another."""

    partner_id: int | None
    store: str | None
    reference: str


def by_code(typed: str, actor: Actor, *, locked: bool = False) -> Voucher | None:
    """A partner reaches only its own redeemers' vouchers."""
    if (code := voucher_codes.read(typed)) is None:
        return None
    query = select(Voucher).filter_by(code=code).execution_options(populate_existing=True)
    if actor.partner_id is not None:
        query = query.where(Voucher.redeemer_id.in_(actor.redeemers))
    return db.session.scalar(query.with_for_update(key_share=True) if locked else query)


def find(typed: str, actor: Actor, *, locked: bool = False) -> Voucher:
    if (voucher := by_code(typed, actor, locked=locked)) is None:
        raise Refusal(Reason.VOUCHER_NOT_FOUND, "There is no voucher with this code.")
    return voucher


def count_wrong_code(actor: Actor) -> None:
    """Call it outside the refused work. A right code is never counted, nor ever held up."""
    key = tokens.digest(f"voucher codes {actor.partner_id}")
    wrong, until = transactional(throttle.count)(key, 1, clock.MINUTE)
    if wrong == WRONG_CODES_A_MINUTE + 1:
        log.warning("The partner %s is sending many wrong voucher codes.", actor.name)
    if wrong > WRONG_CODES_A_MINUTE:
        why = "There is no voucher with this code, and too many wrong codes have been tried."
        raise throttle.too_many(why, until)


@transactional
def use(code: str, business_unit: str, reference: str, store: str | None, actor: Actor) -> Outcome:
    sale = _sale(reference, store, actor)
    voucher, now = find(code, actor, locked=True), clock.now()
    if business_unit != voucher.business_unit:
        raise _not_available(f"The voucher can be used only at {voucher.business_unit}.")
    if (earlier := _last_use(voucher, sale)) and earlier.restored_at is None:
        return Outcome(voucher, replayed=True)
    if why := _WHY_NOT.get(voucher.status_at(now)):
        raise _not_available(why)
    if voucher.member.fraud_block:
        raise _not_available("The voucher is on hold. The member should call Customer Service.")
    voucher.state = VoucherStatus.REDEEMED
    db.session.add(
        VoucherUse(voucher_id=voucher.id, actor=actor.name, used_at=now, **sale._asdict())
    )
    _note(voucher, actor, "used", sale)
    return Outcome(voucher)


@transactional
def restore(code: str, reference: str, store: str | None, actor: Actor) -> Outcome:
    """A till that never heard whether its use arrived may call this too."""
    sale = _sale(reference, store, actor)
    voucher, now = find(code, actor, locked=True), clock.now()
    earlier = _last_use(voucher, sale)
    if earlier is None and voucher.status_at(now) != VoucherStatus.AVAILABLE:
        raise _not_available("The voucher was not used with this reference and store.")
    if earlier is None or earlier.restored_at is not None:
        return Outcome(voucher, replayed=earlier is not None)
    voucher.state, earlier.restored_at = VoucherStatus.AVAILABLE, max(now, earlier.used_at)
    _note(voucher, actor, "restored", sale)
    return Outcome(voucher)


def _sale(reference: str, store: str | None, actor: Actor) -> _Sale:
    reference = bounds.required_text(bounds.as_seen(reference), "externalReferenceId")
    return _Sale(actor.partner_id, bounds.as_seen(store or "") or None, reference)


def _last_use(voucher: Voucher, sale: _Sale) -> VoucherUse | None:
    """A store is compared ignoring case, as on a receipt."""
    query = select(VoucherUse).filter_by(
        voucher_id=voucher.id, partner_id=sale.partner_id, reference=sale.reference
    )
    uses, store = db.session.scalars(query.order_by(VoucherUse.id.desc())).all(), sale.store or ""
    return next((each for each in uses if (each.store or "").casefold() == store.casefold()), None)


def _note(voucher: Voucher, actor: Actor, what: str, sale: _Sale) -> None:
    title = f"Voucher ending {voucher_codes.ending(voucher.code)} {what}: {voucher.name}"
    detail = f"Reference {sale.reference}" + (f", store {sale.store}" if sale.store else "")
    activity.add(voucher.member_id, ActivityKind.CHANGE, actor, title, detail)


def _not_available(why: str) -> Refusal:
    return Refusal(Reason.VOUCHER_NOT_AVAILABLE, why)
