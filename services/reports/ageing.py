"""The closing balance, by when its points were earned and when they fall due."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from sqlalchemy import case, func, select, union_all

from models.base import db
from models.books import LotTotal
from models.ledger import Lot
from models.members import Member
from services.base import days
from services.base.database.statements import total
from services.base.days import Day, Month
from services.ledger import totals
from services.ledger.queues import IS_DATED, IS_PLAIN
from services.reports import valuation
from services.reports.books import Books, booked_after
from services.reports.periods import Period
from services.reports.tables import Table

# The month earned, the month of its own last day, the month that inactivity ends it, and points.
_Group = tuple[Month, Month | None, Month | None, int]


def by_month(books: Books, period: Period) -> Table:
    closed = books.closed_month(period.last)
    if closed and closed.last_day == period.last:
        return Table.from_document(closed.reports["ageing"])
    months = valuation.at_end_of(books, period.last).after_months
    inactive = 0 if closed else books.program.settings.expiry.inactive_months
    groups = _from_lots(period.last, inactive) if inactive else _from_totals(books, period.last)
    found: Counter[tuple[Month, Month]] = Counter()
    for earned, own, limit, points in groups:
        due = own or (_later(earned, months) if months else days.NEVER)
        found[earned, min(due, limit or due)] += points
    rows = [
        (earned, None if due == days.NEVER else due, points)
        for (earned, due), points in sorted(found.items())
        if points
    ]
    note = "Due is the month of the points' last day. It is empty for points that never expire."
    if inactive:
        note += " It supposes that members are not active again."
    return Table("Ageing", note, ("Earned", "Due", "Points"), rows, labels=2)


def _from_totals(books: Books, day: Day) -> Iterator[_Group]:
    sums = books.sums(Period("", day), "earned_in", "lasts_into", model=LotTotal)
    return ((earned, own, None, each["points"]) for (earned, own), each in sums.items())


def _from_lots(day: Day, inactive_months: int) -> Iterator[_Group]:
    """Inactivity goes by the member, so this reads the unspent lots, less their later changes."""
    arrival = func.coalesce(Lot.arrived_on, Lot.earned_on).label("arrival")
    columns = (Lot.member_id, Lot.earned_on, Lot.last_day, arrival)
    changes = union_all(*totals.lot_changes(booked_after(day), *columns)).subquery()
    lots = union_all(
        *(select(*columns, Lot.remaining).where(which) for which in (IS_PLAIN, IS_DATED)),
        select(*changes.c[:-1], -changes.c.points),
    ).subquery()
    lapsed_on = case((lots.c.arrival <= Member.lapsed_on, Member.lapsed_on))
    keys: list[Any] = [
        totals.month_of(each)
        for each in (lots.c.earned_on, lots.c.last_day, Member.active_on, lapsed_on)
    ]
    query = select(*keys, total(lots.c.remaining)).join_from(
        lots, Member, Member.id == lots.c.member_id
    )
    for *months, points in db.session.execute(query.group_by(*keys)):
        earned, own, active, lapsed = months
        yield earned, own, lapsed or (active and _later(active, inactive_months)), points


def _later(month: Month, count: int) -> Month:
    return days.month_of(days.months_after(days.first_of(month), count))
