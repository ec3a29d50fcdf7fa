"""The routes that move or hold points."""

from blueprints.partner_api import answers, receipts, requests, wording
from blueprints.partner_api.operations import Operation, note_replay
from services.access.sessions import Caller
from services.base import bounds, clock
from services.earning import rewards
from services.earning.rewards import Reward
from services.ledger import voids
from services.ledger.journal import Receipt
from services.redeeming import redemptions, reservations
from services.redeeming.offers import Order
from services.redeeming.reservations import Reserved


@Operation(
    "POST",
    "~/adhoc-reward",
    wording.REWARD,
    requests.RewardRequest,
    feature="adhoc_reward",
    refused_as="Reward",
)
def reward(caller: Caller, sent: requests.RewardRequest) -> answers.Receipt:
    """Reward points

    Send an `externalReferenceId` or an `Idempotency-Key`, and the call is safe to repeat.
    """
    wanted = Reward(
        sent.business_unit,
        sent.issuer_id,
        sent.reward_id,
        sent.reward_amount,
        reference=sent.external_reference_id,
        channel=sent.channel or caller.session.channel,
        earned_at=sent.occurred_at,
    )
    return _receipt(rewards.issue(caller.program, caller.session.member_id, wanted, caller.actor))


@Operation(
    "POST",
    "~/reservations",
    wording.RESERVE,
    requests.ReservationRequest,
    feature="adhoc_redemption",
    refused_as="Reservation",
)
def reserve(caller: Caller, sent: requests.ReservationRequest) -> answers.Reservation:
    """Reserve points

    Holds the points and fixes their value until you redeem or cancel, or the hold runs out.
    `reservationDuration` is in days. Send an `Idempotency-Key`, and the call is safe to repeat.
    """
    order = Order(
        sent.business_unit,
        sent.redeemer_id,
        sent.redemption_id,
        sent.reservation_amount,
        [(line.id, line.quantity) for line in sent.catalogue_items],
        sent.contributions,
        sent.fulfillment_email_key,
    )
    reserved = reservations.reserve(caller.program, caller.session, order, caller.actor)
    return _reservation(reserved, caller.session.correlation_id)


@Operation(
    "POST",
    "~/adhoc-redemption",
    wording.REDEEM,
    requests.RedemptionRequest,
    feature="adhoc_redemption",
    refused_as="Redemption",
)
def redeem(caller: Caller, sent: requests.RedemptionRequest) -> answers.Receipt:
    """Redeem a reservation

    Takes the held points from each contributor, under one transaction id.
    """
    receipt = redemptions.redeem(
        caller.program,
        caller.session,
        sent.reservation_token,
        sent.business_unit,
        caller.actor,
        reference=sent.external_reference_id,
        channel=sent.channel or caller.session.channel,
    )
    return _receipt(receipt)


@Operation("DELETE", "~/reservations/<token>", wording.CANCEL)
def cancel(caller: Caller, token: str) -> answers.Cancelled:
    """Cancel a reservation

    Frees the held points. A repeat gets the same answer.
    """
    token = bounds.as_seen(token)
    redemptions.cancel(token, caller.session.member_id, caller.actor)
    session_id = caller.session.correlation_id
    return {"status": "CANCELLED", "reservationToken": token, "sessionId": session_id}


@Operation("POST", "~/void", wording.VOID, requests.VoidRequest)
def void(caller: Caller, sent: requests.VoidRequest) -> answers.Receipt:
    """Void a transaction

    Reverses a whole reward or redemption, by the points that it recorded.
    """
    receipt = voids.void(
        caller.program,
        caller.session.member_id,
        sent.original_transaction_id,
        caller.actor,
        reference=sent.external_reference_id,
        channel=sent.channel or caller.session.channel,
    )
    return _receipt(receipt)


def _receipt(receipt: Receipt) -> answers.Receipt:
    note_replay(receipt.replayed)
    return {"transactionId": receipt.transaction_id, "message": receipt.message}


def _reservation(reserved: Reserved, session_id: str) -> answers.Reservation:
    offer, currency = reserved.offer, reserved.terms.currency
    days, rest = divmod(offer.hold, clock.DAY)
    answer: answers.Reservation = {
        "reservationToken": reserved.token,
        "reservationDuration": offer.hold / clock.DAY if rest else days,
        "expiresAt": reserved.expires_at,
        "value": answers.value(reserved.value_minor, currency),
        "pointBalance": reserved.member.balance,
        "availablePointBalance": reserved.member.available,
        "sessionId": session_id,
        "catalogueItemsData": [
            {
                "catalogueItemId": item.id,
                "catalogueItemName": item.name,
                "quantity": quantity,
                "pointsAmount": item.points,
                "totalPointsAmount": item.points * quantity,
            }
            for item, quantity in offer.lines
        ],
        "messages": receipts.messages(offer.points, reserved.value_minor, currency),
        "warnings": offer.warnings,
    }
    if reserved.member.draws_on_household:
        answer["household"] = {
            "pointsBalance": reserved.pool.balance,
            "availablePointsBalance": reserved.terms.round_down(reserved.pool.available),
        }
    return answer
