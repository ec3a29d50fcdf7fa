"""Totals for the dashboard and for finance. All go by when points were earned or spent."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Row, and_, case, func, select

from models.base import db
from models.desk import Adjustment, AdjustmentKind, AdjustmentState
from models.ledger import Entry, EntryType, Reservation, ReservationState
from models.staff import User
from services.base import clock
from services.base.database.statements import constant, total

Rows = Sequence[Row[*tuple[Any, ...]]]


@dataclass(frozen=True)
class Flow:
    """Points that moved in a period. `issued` has opening balances, and negative rewards."""

    issued: int
    redeemed: int
    expired: int
    voids: int

    @property
    def net(self) -> int:
        return self.issued - self.redeemed - self.expired + self.voids


@dataclass(frozen=True)
class Liability:
    opening: int
    flow: Flow
    closing: int


def liability(since: int, until: int) -> Liability:
    """The closing figure is a sum of its own, not derived from the others."""
    opening, closing = db.session.execute(
        select(
            total(case((Entry.occurred_at < since, Entry.points))),
            total(case((Entry.occurred_at < until, Entry.points))),
        )
    ).one()
    return Liability(opening, flow(since, until), closing)


def flow(since: int, until: int) -> Flow:
    sums = [total(case((Entry.type == kind, Entry.points))) for kind in EntryType]
    row = db.session.execute(select(*sums).where(_during(since, until))).one()
    moved = Counter(dict(zip(EntryType, row, strict=True)))
    return Flow(
        issued=moved[EntryType.REWARD] + moved[EntryType.OPENING_BALANCE],
        redeemed=-moved[EntryType.REDEEM],
        expired=-moved[EntryType.EXPIRY],
        voids=moved[EntryType.VOID],
    )


def open_holds() -> Rows:
    """Currency, reservations, points and value."""
    sums = (func.count(), total(Reservation.points), total(Reservation.value_minor))
    return db.session.execute(
        select(Reservation.currency, *sums)
        .where(Reservation.state == constant(ReservationState.OPEN))
        .where(Reservation.expires_at > clock.now())
        .group_by(Reservation.currency)
        .order_by(Reservation.currency)
    ).all()


def by_issuer(since: int, until: int) -> Rows:
    """Issuer, rewards, points given, taken back, voided, and net."""
    rewarded = Entry.type == EntryType.REWARD
    return db.session.execute(
        select(
            Entry.issuer_id,
            func.count(case((rewarded, 1))),
            total(case((and_(rewarded, Entry.points > 0), Entry.points))),
            total(case((and_(rewarded, Entry.points < 0), Entry.points))),
            total(case((~rewarded, Entry.points))),
            total(Entry.points),
        )
        .where(_during(since, until), Entry.issuer_id.is_not(None))
        .group_by(Entry.issuer_id)
        .order_by(Entry.issuer_id)
    ).all()


def by_redeemer(since: int, until: int) -> Rows:
    """Redeemer, currency, redemptions, points redeemed, voided, net, and net value."""
    redeemed = Entry.type == EntryType.REDEEM
    return db.session.execute(
        select(
            Entry.redeemer_id,
            Entry.currency,
            func.count(case((redeemed, Entry.reservation_id)).distinct()),
            total(case((redeemed, -Entry.points))),
            total(case((~redeemed, -Entry.points))),
            total(-Entry.points),
            total(Entry.value_minor),
        )
        .where(_during(since, until), Entry.redeemer_id.is_not(None))
        .group_by(Entry.redeemer_id, Entry.currency)
        .order_by(Entry.redeemer_id, Entry.currency)
    ).all()


def manual_rewards(since: int, until: int) -> Rows:
    """Rep, issuer, reason, rewards, points given, taken, and net."""
    keys = (User.username, Adjustment.issuer_id, Adjustment.reward_id)
    return db.session.execute(
        select(
            *keys,
            func.count(),
            total(case((Adjustment.points > 0, Adjustment.points))),
            total(case((Adjustment.points < 0, Adjustment.points))),
            total(Adjustment.points),
        )
        .join(Adjustment.requested_by)
        .where(Adjustment.kind == AdjustmentKind.REWARD, Adjustment.state == AdjustmentState.DONE)
        .where(Adjustment.decided_at >= since, Adjustment.decided_at < until)
        .group_by(*keys)
        .order_by(*keys)
    ).all()


def _during(since: int, until: int) -> ColumnElement[bool]:
    return and_(Entry.occurred_at >= since, Entry.occurred_at < until)
