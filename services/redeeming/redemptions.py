"""How a reservation ends, exactly once: redeemed, cancelled or expired.

Whoever ends one holds its reserving member's lock.
"""

import json
from dataclasses import dataclass, fields

from sqlalchemy import Text, bindparam, cast, null, select, update

from models.audit import Action
from models.base import db
from models.ledger import Hold, Reservation, ReservationState, TransactionType
from services.access.sessions import Session
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.statements import Statement, constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts
from services.ledger.journal import Journal, Receipt
from services.ledger.purses import Pieces
from services.program.current import Program
from services.redeeming import contributions

_REDEEMED = "Redemption completed."
_ENDING = ("state", "ended_at", "ended_by", "end_reason", "transaction_id", "reference")


@dataclass(slots=True)
class _Held:
    id: int
    member_id: int
    partner_id: int
    business_unit: str
    redeemer_id: str
    redemption_id: str
    currency: str
    expires_at: int
    state: str
    transaction_id: str | None
    reference: str | None

    def refusal_unless_open(self, now: int) -> Refusal | None:
        if self.state == ReservationState.REDEEMED:
            return _not_found(f"It was already redeemed, as transaction {self.transaction_id}.")
        if self.state == ReservationState.CANCELLED:
            return _not_found("It was cancelled.")
        if self.state == ReservationState.EXPIRED or self.expires_at <= now:
            return _not_found("It has expired.")
        return None


_FIND = Statement(
    select(
        Hold.member_id,
        Hold.value_minor,
        cast(Hold.lots, Text),
        *(getattr(Reservation, each.name) for each in fields(_Held)),
    )
    .join_from(Reservation, Hold)
    .where(Reservation.token == bindparam("token"))
)
_END = Statement(
    update(Reservation)
    .where(Reservation.id == bindparam("key"))
    .where(Reservation.state == constant(ReservationState.OPEN))
    .values({name: bindparam(name) for name in _ENDING})
)
_RELEASE_HOLDS = Statement(
    update(Hold).where(Hold.reservation_id == bindparam("key")).values(held_until=null())
)

_Parts = dict[int, tuple[int, Pieces]]  # the value, and the points that are held, by member id


@transactional
def redeem(
    program: Program,
    session: Session,
    token: str,
    business_unit: str,
    actor: Actor,
    *,
    reference: str | None = None,
    channel: str | None = None,
) -> Receipt:
    program.require_feature("adhoc_redemption")
    session.require_strong_identifier()
    held, parts = _find(token, actor, session.member_id)
    if held is None or held.business_unit != business_unit:  # a retired one still completes its own
        program.require_business_unit(business_unit)
        raise _not_found(f"It was made at {held.business_unit}, not here." if held else None)

    locked = accounts.lock_all({held.member_id, *parts})
    journal = Journal(program, actor)
    posting = journal.begin(
        TransactionType.REDEEM,
        locked[held.member_id],
        business_unit=business_unit,
        channel=channel,
        reference=reference,
        reservation_id=held.id,
        redeemer_id=held.redeemer_id,
        redemption_id=held.redemption_id,
        currency=held.currency,
    )
    reference = posting.row["reference"]
    ended = held.expires_at > journal.now and _end(
        held.id, ReservationState.REDEEMED, journal.now, actor, None, posting.id, reference
    )
    if not ended:
        return _second_use(token, actor, reference)

    accounts.load_standing(list(locked.values()), journal.now)
    accounts.present_card(locked[held.member_id], session.card)
    contributions.require_eligible(locked[held.member_id], list(locked.values()))
    covered = {member_id: dict(pieces) for member_id, (_, pieces) in parts.items()}
    journal.purses.read_lots(covered, [locked[member_id] for member_id in parts])
    for member_id, (value_minor, pieces) in sorted(parts.items()):
        posting.spend(locked[member_id], pieces, value_minor)
    journal.write()
    return Receipt(posting.id, _REDEEMED)


@transactional
def cancel(token: str, member_id: int, actor: Actor, reason: str | None = None) -> bool:
    """Returns False if it was cancelled already."""
    accounts.lock(member_id)
    held, _ = _find(token, actor, member_id)
    if held is None:
        raise _not_found(None)
    if held.state == ReservationState.CANCELLED:
        return False
    if refusal := held.refusal_unless_open(clock.now()):
        raise refusal
    return _end(held.id, ReservationState.CANCELLED, clock.now(), actor, reason)


@transactional
def release(token: str, member_id: int, actor: Actor, reason: str) -> None:
    """A cancellation by staff."""
    reason = bounds.required_reason(reason)
    if cancel(token, member_id, actor, reason):
        subject = f"Reservation {token}"
        audit.record(
            actor, Action.RESERVATION_RELEASED, subject, member_id=member_id, reason=reason
        )


@transactional
def close_lapsed(limit: int = 200) -> int:
    """Tidying only: a reservation is expired from the instant that its time is up."""
    lapsed = db.session.execute(
        select(Reservation.id, Reservation.member_id, Reservation.expires_at)
        .where(Reservation.state == constant(ReservationState.OPEN))
        .where(Reservation.expires_at <= clock.now())
        .limit(limit)
    ).all()
    accounts.lock_all({each.member_id for each in lapsed})
    for each in lapsed:
        _end(each.id, ReservationState.EXPIRED, each.expires_at, None, None)
    return len(lapsed)


def _find(token: str, actor: Actor, member_id: int | None) -> tuple[_Held | None, _Parts]:
    rows = _FIND.rows(token=token)
    held = _Held(*rows[0][3:]) if rows else None
    if held is None or not actor.owns(held.partner_id) or member_id not in (None, held.member_id):
        return None, {}
    return held, {row[0]: (row[1], json.loads(row[2] or "[]")) for row in rows}


def _second_use(token: str, actor: Actor, reference: str | None) -> Receipt:
    held, _ = _find(token, actor, None)  # read again, now that the lock is ours
    assert held is not None
    if held.transaction_id and reference and bounds.as_seen(held.reference or "") == reference:
        return Receipt(held.transaction_id, _REDEEMED, replayed=True)
    raise held.refusal_unless_open(clock.now()) or _not_found(None)


def _end(
    reservation_id: int,
    state: ReservationState,
    when: int,
    actor: Actor | None,
    reason: str | None,
    transaction_id: str | None = None,
    reference: str | None = None,
) -> bool:
    values = (state.value, when, actor and actor.name, reason, transaction_id, reference)
    ended = _END.run(key=reservation_id, **dict(zip(_ENDING, values, strict=True)))
    if ended:
        _RELEASE_HOLDS.run(key=reservation_id)
    return bool(ended)


def _not_found(why: str | None) -> Refusal:
    sentence = f"The reservation cannot be used. {why}" if why else "There is no such reservation."
    return Refusal(Reason.RESERVATION_NOT_FOUND, sentence)
