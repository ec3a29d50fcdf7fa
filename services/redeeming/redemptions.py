"""How a reservation ends, exactly once: redeemed, cancelled or expired.

Whoever ends one holds its reserving member's lock.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

from sqlalchemy import Text, bindparam, cast, null, select, update

from models.audit import Action
from models.base import db
from models.ledger import Hold, Reservation, ReservationState, TransactionType
from services.access.sessions import Session
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.statements import Asked, Statement, constant
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.ledger import accounts, merged
from services.ledger.accounts import Account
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
    value_minor: int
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


class _Ended(Refusal):
    def __init__(self, held: _Held, now: int) -> None:
        refusal = held.refusal_unless_open(now) or _not_found(None)
        super().__init__(refusal.reason, refusal.sentence)
        self.held = held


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
    .returning(Reservation.id)
)
_RELEASE_HOLDS = Statement(
    update(Hold)
    .where(Hold.reservation_id == bindparam("key"), Hold.held_until.is_not(None))
    .values(held_until=null())
)


@dataclass(frozen=True, slots=True)
class Claim:
    """A reservation, as it was before its members were locked."""

    token: str
    held: _Held
    parts: dict[int, tuple[int, Pieces]]  # the value, and the points that are held, by member id

    @property
    def members(self) -> set[int]:
        return {self.held.member_id, *self.parts}


class Payment(NamedTuple):
    transaction_id: str
    value_minor: int
    currency: str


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
    claim = require_redeemable(
        program, session, find(token, actor, session.member_id), business_unit
    )
    locked = accounts.lock_all(claim.members)
    journal = Journal(program, actor)
    try:
        payment = add(journal, claim, locked, session, reference, channel)
    except _Ended as ended:
        first, wanted = ended.held, bounds.as_seen(reference or "")
        if first.transaction_id and wanted and bounds.as_seen(first.reference or "") == wanted:
            return Receipt(first.transaction_id, _REDEEMED, replayed=True)
        raise
    journal.write()
    return Receipt(payment.transaction_id, _REDEEMED)


def find(token: str, actor: Actor, member_id: int | None) -> Claim | None:
    rows = _FIND.rows(token=token)
    held = _Held(*rows[0][3:]) if rows else None
    if held is None or not actor.owns(held.partner_id):
        return None
    if member_id is not None and not merged.are_one(member_id, held.member_id):
        return None
    return Claim(token, held, {row[0]: (row[1], json.loads(row[2] or "[]")) for row in rows})


def require_redeemable(
    program: Program, session: Session, claim: Claim | None, business_unit: str
) -> Claim:
    program.require_feature("adhoc_redemption")
    session.require_strong_identifier()
    if claim is None or claim.held.business_unit != business_unit:
        program.require_business_unit(business_unit)  # a retired one still completes its own
        raise _not_found(f"It was made at {claim.held.business_unit}, not here." if claim else None)
    return claim


def add(
    journal: Journal,
    claim: Claim,
    touched: Mapping[int, Account],
    session: Session,
    reference: str | None,
    channel: str | None,
) -> Payment:
    """Ends the reservation, unless the accounts are not locked: then it is only a preview."""
    if any(touched[each].id != each for each in claim.members):  # a merge has moved its holds
        claim = find(claim.token, journal.actor, None) or claim
    held, owner, now = claim.held, touched[claim.held.member_id], journal.now
    posting = journal.begin(
        TransactionType.REDEEM,
        owner,
        business_unit=held.business_unit,
        channel=channel,
        reference=reference,
        reservation_id=held.id,
        redeemer_id=held.redeemer_id,
        redemption_id=held.redemption_id,
        currency=held.currency,
    )
    ending = (
        ReservationState.REDEEMED,
        now,
        journal.actor,
        None,
        posting.id,
        posting.row["reference"],
    )
    if held.refusal_unless_open(now):
        raise _read_again(claim, journal)
    ended = _end(held.id, *ending) if owner.locked else None
    members = [touched[member_id] for member_id in sorted(claim.members)]
    load_standing = accounts.ask_standing(members, now)
    covered = {member_id: dict(pieces) for member_id, (_, pieces) in claim.parts.items()}
    journal.purses.read_lots(covered, [touched[member_id] for member_id in covered])
    if ended and not ended():
        raise _read_again(claim, journal)

    load_standing()
    accounts.present_card(owner, session.card)
    contributions.require_eligible(owner, members)
    for member_id, (value_minor, pieces) in sorted(claim.parts.items()):
        account = touched[member_id]
        if not account.locked:
            account.held -= sum(covered[member_id].values())
            account.held_lots.subtract(covered[member_id])
        posting.spend(account, pieces, value_minor)
    return Payment(posting.id, held.value_minor, held.currency)


@transactional
def cancel(token: str, member_id: int, actor: Actor, reason: str | None = None) -> bool:
    """Returns False if it was cancelled already."""
    accounts.lock(member_id)
    if (claim := find(token, actor, member_id)) is None:
        raise _not_found(None)
    held = claim.held
    if held.state == ReservationState.CANCELLED:
        return False
    if refusal := held.refusal_unless_open(clock.now()):
        raise refusal
    ended = _end(held.id, ReservationState.CANCELLED, clock.now(), actor, reason)
    return bool(ended())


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


def _end(
    reservation_id: int,
    state: ReservationState,
    when: int,
    actor: Actor | None,
    reason: str | None,
    transaction_id: str | None = None,
    reference: str | None = None,
) -> Asked:
    """The answer has a row unless it had ended already."""
    values = (state.value, when, actor and actor.name, reason, transaction_id, reference)
    ended = _END.ask(key=reservation_id, **dict(zip(_ENDING, values, strict=True)))
    _RELEASE_HOLDS.run_each([{"key": reservation_id}])
    return ended


def _read_again(claim: Claim, journal: Journal) -> _Ended:
    """Now that the lock is ours."""
    return _Ended((find(claim.token, journal.actor, None) or claim).held, journal.now)


def _not_found(why: str | None) -> Refusal:
    sentence = f"The reservation cannot be used. {why}" if why else "There is no such reservation."
    return Refusal(Reason.RESERVATION_NOT_FOUND, sentence)
