"""Days as the books keep them: YYYY-MM-DD text, which sorts alike in Python and both engines."""

from calendar import monthrange
from datetime import date, timedelta, tzinfo
from functools import lru_cache

from services.base import calendar

Day = str
Month = str  # YYYY-MM

NEVER: Day = date.max.isoformat()


def of(instant: int, zone: tzinfo) -> Day:
    return calendar.day_of(instant, zone).isoformat()


def after(day: Day, count: int = 1) -> Day:
    return (date.fromisoformat(day) + timedelta(days=count)).isoformat()


def before(day: Day) -> Day:
    return after(day, -1)


@lru_cache(maxsize=4096)
def months_after(day: Day, count: int) -> Day:
    """The 31st becomes a shorter month's last day."""
    start = date.fromisoformat(day)
    year, month = divmod(start.year * 12 + start.month - 1 + count, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1])).isoformat()


def month_of(day: Day) -> Month:
    return day[:7]


def first_of(month: Month) -> Day:
    return f"{month}-01"


def last_of(month: Month) -> Day:
    return before(months_after(first_of(month), 1))
