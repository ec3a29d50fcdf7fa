"""The days that a report covers."""

import re
from datetime import date
from typing import NamedTuple

from services.base import days
from services.base.days import Day, Month
from services.base.refusals import invalid

_YEARS = range(1900, 3000)


class Period(NamedTuple):
    """Both days are included."""

    first: Day
    last: Day

    @classmethod
    def of_month(cls, month: Month) -> "Period":
        if (
            not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month, re.ASCII)
            or int(month[:4]) not in _YEARS
        ):
            raise invalid("month", f"{month} is not a month. Write it as YYYY-MM, such as 2026-05.")
        return cls(days.first_of(month), days.last_of(month))

    @classmethod
    def between(cls, first: date, last: date) -> "Period":
        for field, day in (("since", first), ("until", last)):
            if day.year not in _YEARS:
                raise invalid(field, f"Use a year from {_YEARS[0]} to {_YEARS[-1]}.")
        if first > last:
            raise invalid("until", "The last day must not be before the first day.")
        return cls(first.isoformat(), last.isoformat())

    @classmethod
    def month_before(cls, day: Day) -> "Period":
        return cls.of_month(days.month_of(days.months_after(day, -1)))

    @property
    def month(self) -> Month | None:
        """If it is exactly one calendar month."""
        month = days.month_of(self.first)
        return month if self == (days.first_of(month), days.last_of(month)) else None

    def each_day(self) -> list[Day]:
        count = (date.fromisoformat(self.last) - date.fromisoformat(self.first)).days + 1
        return [days.after(self.first, n) for n in range(count)]
