"""What a member can spend points on, and what they have reserved."""

from blueprints.partner_api import answers, requests, wording
from blueprints.partner_api.operations import Operation
from models.ledger import Reservation
from services.access.sessions import Caller
from services.base import bounds, clock
from services.redeeming import holds


@Operation("GET", "~/catalogue", wording.IN_SESSION)
def read_catalogue(caller: Caller) -> answers.Catalogue:
    """List the catalogue

    The items of your redeemers. Reserve one by sending its `id` in `catalogueItems`.
    """
    return {
        "items": [
            {"redeemerId": redeemer.id, "id": item.id, "name": item.name, "points": item.points}
            for redeemer in caller.program.settings.redeemers
            if redeemer.id in caller.actor.redeemers
            for item in redeemer.catalogue
        ]
    }


@Operation("GET", "~/reservations", wording.IN_SESSION, requests.Paged)
def list_reservations(caller: Caller, sent: requests.Paged) -> answers.Reservations:
    """List reservations

    Those that you made for the member, newest first.
    """
    found = holds.made_by(caller.partner_id, caller.session.member_id, sent.after, sent.limit + 1)
    return {
        "reservations": [_as_it_stands(each) for each in found[: sent.limit]],
        "next": found[sent.limit - 1].token if len(found) > sent.limit else None,
    }


@Operation("GET", "~/reservations/<token>", wording.READ_RESERVATION)
def read_reservation(caller: Caller, token: str) -> answers.ReservationStanding:
    """Read a reservation

    After a timeout, this says whether it was redeemed, and as which transaction.
    """
    member_id = caller.session.member_id
    return _as_it_stands(holds.one_made_by(caller.partner_id, member_id, bounds.as_seen(token)))


def _as_it_stands(reservation: Reservation) -> answers.ReservationStanding:
    return {
        "reservationToken": reservation.token,
        "status": reservation.state_at(clock.now()).name,
        "points": reservation.points,
        "value": answers.value(reservation.value_minor, reservation.currency),
        "expiresAt": reservation.expires_at,
        "transactionId": reservation.transaction_id,
    }
