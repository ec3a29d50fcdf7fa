"""Redeeming for a member: a till's reservation and its redemption, in one commit."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

from models.audit import Action
from models.desk import Adjustment, AdjustmentKind
from models.members import Member
from services.access.sessions import Session
from services.base import bounds, clock
from services.base.actors import Actor
from services.base.database.transactions import snapshot, transactional
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal
from services.desk import acts, limits
from services.desk.acts import CHANNEL, Act
from services.desk.limits import Size
from services.ledger import accounts
from services.members import lookup, tiers
from services.program.current import Program
from services.redeeming import redemptions, reservations
from services.redeeming.offers import Order
from services.redeeming.reservations import Quote


class Place(NamedTuple):
    business_unit: str
    redeemer_id: str
    redemption_id: str


@dataclass(frozen=True)
class Preview:
    quote: Quote
    price: str  # what to send back with the request
    payers: list[tuple[Member, int]]
    needs_approval: str | None  # why


class Redeem(Act):
    """It goes through at the price that the member was told, or not at all."""

    kind, audited_as = AdjustmentKind.REDEMPTION, Action.POINTS_REDEEMED

    def name(self, request: Adjustment) -> str:
        return "Redemption"

    def lock(self, request: Adjustment) -> None:
        accounts.with_household(request.member_id or 0, locked=True)

    def measure(self, program: Program, request: Adjustment, requester: Actor) -> Size:
        quote = _quote(program, request, requester)
        if _price(quote) != (request.contents or {})["price"]:
            points, value = program.formats.points(quote.offer.points), _value(program, quote)
            why = f"The price has changed since it was shown: it is now {points}, worth {value}."
            raise Refusal(Reason.INVALID, why)
        return acts.hands_over(request, request.member_id, quote.offer.points)

    def describe(self, program: Program, request: Adjustment, requester: Actor) -> str:
        quote, order = _quote(program, request, requester), _order_of(request)
        items = ", ".join(
            item.name + (f" \N{MULTIPLICATION SIGN} {count}" if count > 1 else "")
            for item, count in quote.offer.lines
        )
        what = items or in_words(order.redemption_id).capitalize()
        return f"{what}, worth {_value(program, quote)}, at {program.name_of(order.business_unit)}"

    def carry_out(self, program: Program, request: Adjustment, requester: Actor) -> None:
        session, order = _session(request.member_id), _order_of(request)
        token = reservations.reserve(program, session, order, requester).token
        request.transaction_id = redemptions.redeem(
            program, session, token, order.business_unit, requester, channel=CHANNEL
        ).transaction_id


def places(program: Program, member_id: int) -> list[Place]:
    """Those where a rule covers the member's tier."""
    now = clock.now()
    tier = tiers.standing_of(program, accounts.read_all([member_id])[member_id], now).tier
    return [
        Place(unit, redeemer.id, redemption.id)
        for unit, merchant_id in program.merchant_ids.items()
        for redeemer in program.redeemers.values()
        for redemption in redeemer.redemptions
        if unit in redeemer.business_units
        and program.rules.find((merchant_id, redemption.category, tier), now)
    ]


def preview(program: Program, member_id: int, order: Order, actor: Actor) -> Preview:
    with snapshot():
        quote = reservations.quote(program, _session(member_id), order, actor)
        size = acts.hands_over(Adjustment(), member_id, quote.offer.points)
        payers = [(lookup.by_id(account.id), points) for account, points in quote.parts]
        return Preview(quote, _price(quote), payers, limits.why_not_alone(program, size, actor))


@transactional
def request_redemption(
    member_id: int, order: Order, price: str, note: str | None, key: str, actor: Actor
) -> Adjustment:
    items = [list(line) for line in order.items]  # as JSON gives them back
    request = Adjustment(
        member_id=member_id,
        business_unit=order.business_unit,
        target=order.items[0][0] if order.items else order.redemption_id,
        contents={"order": asdict(order) | {"items": items}, "price": price},
        note=bounds.optional_text(note, "note", bounds.MAX_NOTE),
    )
    return acts.submit(Redeem(), request, actor, key)


def _session(member_id: int | None) -> Session:
    return Session("", member_id or 0, channel=CHANNEL)


def _order_of(request: Adjustment) -> Order:
    return Order(**(request.contents or {})["order"])


def _quote(program: Program, request: Adjustment, actor: Actor) -> Quote:
    return reservations.quote(program, _session(request.member_id), _order_of(request), actor)


def _price(quote: Quote) -> str:
    return f"{quote.offer.points} {quote.value_minor} {quote.rule.terms.currency}"


def _value(program: Program, quote: Quote) -> str:
    return program.formats.money(quote.value_minor, quote.rule.terms.currency)
