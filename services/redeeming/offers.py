"""What a reservation asks for, checked against what its redeemer offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import select

from models.base import db
from models.members import Member
from services.base import bounds
from services.base.actors import Actor
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import Program
from services.program.settings import CatalogueItem, Redeemer, milliseconds

PAID_BY_EMAIL = ("STATEMENT_CREDIT", "DIRECT_DEPOSIT")


@dataclass(frozen=True, slots=True)
class Order:
    business_unit: str
    redeemer_id: str
    redemption_id: str
    points: int | None
    items: Sequence[tuple[str, int]] = ()  # catalogue id and quantity
    contributions: Mapping[str, int | None] | None = None  # None where it is no whole number
    email_key: str | None = None


@dataclass(frozen=True, slots=True)
class Offer:
    merchant_id: int
    category: str
    points: int
    lines: list[tuple[CatalogueItem, int]]
    catalogue_points: int | None
    email_key: str | None
    hold: int  # milliseconds
    warnings: list[str]


def match(program: Program, member_id: int, order: Order, actor: Actor) -> Offer:
    merchant_id = program.require_business_unit(order.business_unit)
    redeemer = _redeemer(program, order, actor)
    redemption = next((r for r in redeemer.redemptions if r.id == order.redemption_id), None)
    if redemption is None:
        why = f"{redeemer.id} offers no redemption {order.redemption_id}."
        raise Refusal(Reason.UNKNOWN_REDEMPTION, why)
    lines = [(_catalogue_item(redeemer, item_id), quantity) for item_id, quantity in order.items]
    catalogue_points = sum(item.points * quantity for item, quantity in lines) or None
    warnings: list[str] = []
    points = _points(program, order, catalogue_points, warnings)
    email_key = _email_key(member_id, order, warnings)
    hold = milliseconds(redeemer.hold or program.settings.limits.reservation_hold)
    return Offer(
        merchant_id, redemption.category, points, lines, catalogue_points, email_key, hold, warnings
    )


def _redeemer(program: Program, order: Order, actor: Actor) -> Redeemer:
    redeemer = program.redeemers.get(order.redeemer_id)
    if redeemer is None or not actor.may_redeem_as(redeemer.id):
        why = f"This partner has no redeemer {order.redeemer_id}."
        raise Refusal(Reason.UNKNOWN_REDEEMER, why, subject=order.redeemer_id)
    if order.business_unit not in redeemer.business_units:
        why = f"{redeemer.id} does not redeem at {order.business_unit}."
        raise Refusal(Reason.REDEEMER_NOT_IN_BUSINESS_UNIT, why, subject=order.business_unit)
    return redeemer


def _catalogue_item(redeemer: Redeemer, item_id: str) -> CatalogueItem:
    for item in redeemer.catalogue:
        if item.id == item_id:
            return item
    why = f"The catalogue of {redeemer.id} has no item {item_id}."
    raise Refusal(Reason.UNKNOWN_CATALOGUE_ITEM, why, subject=item_id)


def _points(program: Program, order: Order, catalogue: int | None, warnings: list[str]) -> int:
    write = program.formats
    points = order.points or catalogue or 0
    if not 0 < points <= bounds.MAX_POINTS:
        most = write.points(bounds.MAX_POINTS)
        raise invalid("points", f"A reservation is for 1 to {most}, catalogue items included.")
    if catalogue and points < catalogue:
        why = f"The catalogue items come to {write.points(catalogue)}."
        raise Refusal(Reason.BELOW_CATALOGUE_TOTAL, why)
    if catalogue and points > catalogue:
        warnings.append(
            f"The reservation amount of {write.points(points)} is more than the catalogue "
            f"total of {write.points(catalogue)}."
        )
    return points


def _email_key(member_id: int, order: Order, warnings: list[str]) -> str | None:
    if order.redemption_id not in PAID_BY_EMAIL:
        if order.email_key:
            warnings.append(f"{order.redemption_id} needs no fulfillmentEmailKey; it was ignored.")
        return None
    if not order.email_key:
        why = f"{order.redemption_id} needs the key of an email in the member's address book."
        raise Refusal(Reason.EMAIL_KEY_REQUIRED, why)
    email_book = db.session.scalar(select(Member.email_book).where(Member.id == member_id)) or {}
    if order.email_key not in email_book:
        why = f"The member's address book has no email under {order.email_key}."
        raise Refusal(Reason.UNKNOWN_EMAIL_KEY, why)
    return order.email_key
