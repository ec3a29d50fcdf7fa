"""Reading reservations and their holds."""

from collections.abc import Sequence

from sqlalchemy import and_, bindparam, literal, or_, select, tuple_
from sqlalchemy.orm import joinedload, selectinload

from models.base import db
from models.ledger import Hold, Reservation, ReservationState
from services.base import clock
from services.base.database.paging import Page, newest_first
from services.base.database.statements import constant
from services.base.refusals import Reason, Refusal, invalid
from services.ledger import merged

_GAVE_TO = select(Hold.reservation_id).where(
    Hold.member_id == bindparam("member"), Hold.held_until > bindparam("now")
)
_MADE = select(Reservation.id).where(
    Reservation.member_id == bindparam("member"),
    Reservation.state == constant(ReservationState.OPEN),
    Reservation.expires_at > bindparam("now"),
)
_OPEN = (
    select(Reservation)
    .where(Reservation.id.in_(_GAVE_TO.union(_MADE.correlate(None))))
    .options(selectinload(Reservation.holds))
    .order_by(Reservation.id.desc())
)


def reservations(
    *, state: str | None, partner_id: int | None, member_id: int | None, before: int | None
) -> Page[Reservation]:
    query = select(Reservation).options(joinedload(Reservation.member))
    stored_open = Reservation.state == constant(ReservationState.OPEN)
    if state == ReservationState.OPEN:
        query = query.where(stored_open, Reservation.expires_at > clock.now())
    elif state == ReservationState.EXPIRED:
        lapsed = and_(stored_open, Reservation.expires_at <= clock.now())
        query = query.where(or_(Reservation.state == constant(ReservationState.EXPIRED), lapsed))
    elif state:
        query = query.where(Reservation.state == constant(ReservationState(state)))
    if partner_id is not None:  # written out, so that a rare value gets a plan of its own
        query = query.where(Reservation.partner_id == literal(partner_id, literal_execute=True))
    if member_id is not None:
        gave_to = select(Hold.reservation_id).where(Hold.member_id.in_(merged.ids_with(member_id)))
        made = select(Reservation.id).where(Reservation.member_id == member_id).correlate(None)
        query = query.where(Reservation.id.in_(gave_to.union(made)))
    return newest_first(query, Reservation.id, before)


def get_reservation(token: str) -> Reservation:
    reservation = db.session.scalar(
        select(Reservation)
        .where(Reservation.token == token)
        .options(selectinload(Reservation.holds).joinedload(Hold.member))
    )
    if reservation is None:
        raise Refusal(Reason.NOT_FOUND, "There is no such reservation.")
    return reservation


def open_reservations(member_id: int) -> Sequence[Reservation]:
    """Those that the member made or gave points to."""
    return db.session.scalars(_OPEN, {"member": member_id, "now": clock.now()}).all()


def made_by(
    partner_id: int, member_id: int, after: str | None, limit: int
) -> Sequence[Reservation]:
    """Newest first, from the one that follows the token `after`."""
    query = select(Reservation).filter_by(member_id=member_id, partner_id=partner_id)
    if after:
        if (last := db.session.scalar(query.filter_by(token=after))) is None:
            raise invalid("after", "after is not in this list. Send the previous page's next.")
        query = query.where(
            tuple_(Reservation.created_at, Reservation.id) < (last.created_at, last.id)
        )
    query = query.order_by(Reservation.created_at.desc(), Reservation.id.desc())
    return db.session.scalars(query.limit(limit)).all()


def one_made_by(partner_id: int, member_id: int, token: str) -> Reservation:
    query = select(Reservation).filter_by(token=token, member_id=member_id, partner_id=partner_id)
    if (found := db.session.scalar(query)) is None:
        raise Refusal(Reason.RESERVATION_NOT_FOUND, "There is no such reservation.")
    return found
