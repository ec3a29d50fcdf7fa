"""The points that were still pending at the end of a day."""

from datetime import date

from sqlalchemy import bindparam, select, union_all

from models.base import db
from models.books import LotTotal
from models.ledger import Lot
from services.base import calendar, clock
from services.base.database.statements import Statement, total
from services.base.days import Day
from services.ledger import totals
from services.reports.books import Books, booked_after

LINE = "Pending"

_STORED = Statement(
    select(total(LotTotal.points)).where(
        LotTotal.free_by > bindparam("edge"), LotTotal.booked_on <= bindparam("day")
    )
)
_IN_LOTS = Statement(
    select(total(Lot.remaining)).where(
        Lot.available_at > bindparam("end"), Lot.available_at <= bindparam("edge")
    )
)


def at_end_of(books: Books, day: Day) -> int:
    """The totals go by quarter hours. Only for a day that has not ended are any lots read."""
    end = min(calendar.end_of(date.fromisoformat(day), books.program.zone), clock.now())
    edge = totals.next_quarter_hour(end)
    points: int = _STORED.one(edge=edge, day=day)[0]
    for row in books.beyond_mark(LotTotal):
        points += row.points if row.booked_on <= day and (row.free_by or 0) > edge else 0
    return points + (_freed_between(books, end, edge, day) if end < edge else 0)


def _freed_between(books: Books, end: int, edge: int, day: Day) -> int:
    points: int = _IN_LOTS.one(end=end, edge=edge)[0]
    if books.has_any_after(day):  # as after a change of zone
        these = booked_after(day) & Lot.available_at.between(end + 1, edge)
        later = union_all(*totals.lot_changes(these)).subquery()
        points -= db.session.scalars(select(total(later.c.points))).one()
    return points
