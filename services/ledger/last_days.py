"""What expires when. For one member, it reads only as far as the days that it shows."""

from collections import Counter
from functools import cache

from sqlalchemy import ColumnElement, bindparam, case, false, func, literal_column, or_, select

from models.ledger import Lot
from models.members import Member
from services.base import days
from services.base.database.statements import Statement, total
from services.base.days import NEVER, Day
from services.ledger import queues
from services.ledger.accounts import Account
from services.ledger.lifetimes import Lifetime
from services.ledger.queues import IS_DATED, IS_PLAIN, Queue
from services.program.current import Program
from services.program.settings import Expiry

MOST = 12

_PAGE = 20
_DATES = (Lot.earned_on, Lot.last_day, Lot.arrived_on)
_ALL_DATED = Statement(
    select(*_DATES, total(Lot.remaining))
    .where(Lot.member_id == bindparam("member"), IS_DATED)
    .group_by(*_DATES)
)


def upcoming(program: Program, account: Account) -> list[tuple[Day, int]]:
    """The next last days and their points, held and overdue ones too."""
    if not account.balance:
        return []
    expiry = program.settings.expiry
    lifetime, by_day = Lifetime(expiry, account), Counter[Day]()
    falling_due = (
        {*Queue} if expiry.after_months or expiry.inactive_months else {Queue.OWN_LAST_DAY}
    )
    if lifetime.has_lapsed:
        falling_due = {Queue.PLAIN}
        for *dates, points in _ALL_DATED.rows(member=account.id):
            by_day[lifetime.last_day(*dates)] += points
    for queue in falling_due:
        by_day += _first_days(lifetime, queue)
    return sorted(each for each in by_day.items() if each[0] != NEVER)[:MOST]


def _first_days(lifetime: Lifetime, queue: Queue) -> Counter[Day]:
    after, by_day = "", Counter[Day]()
    while len(by_day) <= MOST:
        page = _sums_by_day(queue).rows(member=lifetime.account.id, after=after)
        for after, points in page:
            own = after if queue is Queue.OWN_LAST_DAY else None
            by_day[lifetime.last_day(after, own)] += points
        if len(page) < _PAGE:
            break
    return by_day


@cache
def _sums_by_day(queue: Queue) -> Statement:
    """By the lots' own last day, or else by the day earned."""
    earned = [] if queue is Queue.OWN_LAST_DAY else [Lot.earned_on]
    own = [] if queue is Queue.PLAIN else [Lot.last_day]
    day = (keys := [*own, *earned])[-1]
    sums = select(day, total(Lot.remaining)).where(day > bindparam("after")).group_by(*keys)
    page = queues.in_order(queue, sums, "member", *earned).limit(literal_column(str(_PAGE)))
    return Statement(page)


def points_due_by(expiry: Expiry, day: Day) -> ColumnElement[int]:
    """For a query of members: `Lifetime.last_day` as SQL, so that it can filter and sort them."""
    aged = _latest_start(day, expiry.after_months) if expiry.after_months else ""
    has_aged = Lot.last_day.is_(None) & (Lot.earned_on <= aged)
    has_lapsed: ColumnElement[bool] = false()
    plain_until: ColumnElement[str] | Day = aged  # one bound, so that it is one index range
    if expiry.inactive_months:
        has_lapsed = func.coalesce(Lot.arrived_on, Lot.earned_on) <= Member.lapsed_on
        plain_until = case((Member.lapsed_on > aged, Member.lapsed_on), else_=aged)
    theirs = select(total(Lot.remaining)).where(Lot.member_id == Member.id)
    dated = theirs.where(IS_DATED, or_(Lot.last_day <= day, has_aged, has_lapsed))
    due: ColumnElement[int] = dated.scalar_subquery()
    if expiry.after_months or expiry.inactive_months:
        due += theirs.where(IS_PLAIN, Lot.earned_on <= plain_until).scalar_subquery()
    if not expiry.inactive_months:
        return due
    all_go = Member.active_on <= _latest_start(day, expiry.inactive_months)
    return case((all_go, Member.balance), else_=due)


def _latest_start(end: Day, months: int) -> Day:
    """The last day from which so many months are up by `end`."""
    start = days.months_after(end, -months)
    while days.months_after(days.after(start), months) <= end:
        start = days.after(start)
    return start
