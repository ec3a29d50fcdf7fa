"""Dates as people and other systems write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from babel import dates

from services.base import calendar, clock
from services.base.formats import Formats
from services.base.refusals import Refusal, invalid
from services.imports.options import DateOrder
from services.members.search_terms import fold

_TIME = re.compile(
    r"(?:T|,?\s+(?:(?:at|à|um|a las|-)\s+)?)(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:([ap])\.? ?m\b\.?|Uhr)?"
    r"\s*(?:(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)?\s*\(?([A-Z]{1,4}|[A-Z]+/[\w/+-]+)?\)?$",
    re.IGNORECASE | re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.ASCII)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?", re.ASCII)  # a date cell that lost its format
_EXCEL_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 - it is a wall-clock time
_OFFSETS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "CST MDT",
        -5: "EST CDT",
        -4: "AST EDT",
        -3.5: "NST",
        -3: "ADT BRT",
        -2.5: "NDT",
        0: "Z UT UTC GMT WET",
        1: "BST CET MEZ WEST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_ZONES = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
}
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


def moment(text: str, order: DateOrder | None, write: Formats, column: str = "date") -> datetime:
    """It has a zone only if the text names one. A day with no time starts at midnight."""
    try:
        if _SERIAL.fullmatch(text):
            return _EXCEL_EPOCH + timedelta(seconds=round(float(text) * 86400))
        at = _TIME.search(text) if len(text) < 80 else None
        day = _day(text[: at.start()] if at else text, order, str(write.locale))
        found = _with_time(day, at, write.zone) if at else datetime.combine(day, time())
    except (ValueError, OverflowError):
        raise _not_a_date(text, order, column) from None
    if found.year < 1970 or found.year > (9000 if column == "date" else 9999):
        raise invalid(column, f"{text} is outside the years 1970 to 9000.")
    return found


def instant(found: datetime, zone: tzinfo) -> int:
    return calendar.to_instant(found if found.tzinfo else found.replace(tzinfo=zone))


def on_the_clock(found: datetime, zone: tzinfo) -> datetime:
    """As a clock in that zone shows it."""
    return found.astimezone(zone).replace(tzinfo=None) if found.tzinfo else found


def has_time(text: str) -> bool:
    return bool(float(text) % 1 if _SERIAL.fullmatch(text) else _TIME.search(text))


def is_a_time(text: str) -> bool:
    return bool(_TIME.fullmatch(f" {text[:80]}"))


def may_be_one(text: str) -> bool:
    """Even 12/2027 has too few parts."""
    return bool(re.search(r"\d\D+\d+\D+\d|\d{5}|[^\W\d]{3}.*\d|\d.*[^\W\d]{3}", text[:80]))


def looks_like_one(text: str) -> bool:
    day = _TIME.sub("", text[:80])
    in_words = re.fullmatch(r"\d\d?\.?[ -]\w{3,9}\.?[ -]\d{4}|\w{3,9}\.? \d\d?, \d{4}", day)
    return bool(in_words or _YEAR_LAST.fullmatch(day) or re.fullmatch(r"\d{4}-\d\d-\d\d", day))


def orders_allowing(text: str) -> set[DateOrder]:
    """For a date like 03/04/2026, the orders that could be meant. Empty if it is no evidence."""
    match = _YEAR_LAST.fullmatch(_TIME.sub("", text[:80]))
    if not match or int(match[1]) == int(match[2]):
        return set()
    months: dict[DateOrder, str] = {"dmy": match[2], "mdy": match[1]}
    return {order for order, month in months.items() if 1 <= int(month) <= 12}


class Evidence:
    """What a list's dates say of the order of their parts. Each example has its line."""

    def __init__(self, today: date) -> None:
        self._today = today
        self._examples: dict[frozenset[DateOrder], str] = {}
        self._may_be_year_first = True
        self._likelier_year_first = ""
        self._last = ""

    def note(self, text: str, line: int, *, may_be_ahead: bool = False) -> None:
        if text == self._last or text[:4].isdigit():
            return
        self._last, example = text, f"{text} on line {line}"
        self._examples.setdefault(frozenset(orders_allowing(text)), example)
        match = _YEAR_LAST.fullmatch(_TIME.sub("", text[:80]))
        if not (match and self._may_be_year_first):
            return
        try:
            year_first = date(_year(match[1]), int(match[2]), int(match[3]))
        except ValueError:
            self._may_be_year_first = False
            return
        if len(match[1]) < 2 or (year_first > self._today and not may_be_ahead):
            self._may_be_year_first = False
        distance = abs(_year(match[3]) - self._today.year)
        # Few people put the year first with slashes or dots, so those must look far off.
        if abs(year_first.year - self._today.year) < distance and ("-" in match[0] or distance > 5):
            self._likelier_year_first = self._likelier_year_first or example

    def settle(self) -> DateOrder | None:
        if self._may_be_year_first and self._likelier_year_first:
            raise _ambiguous(self._likelier_year_first, "the year comes first or last", "ymd dmy")
        settled = {min(o): example for o, example in self._examples.items() if len(o) == 1}
        if len(settled) == 1:
            return next(iter(settled))
        if settled:
            examples = " and ".join(settled.values())
            why = f"The dates mix day-first and month-first: {examples}."
            raise _needs_an_order(why, ["dmy", "mdy"])
        for orders, example in self._examples.items():
            if len(orders) == 2:
                raise _ambiguous(example, "the day or the month comes first", "dmy mdy")
        return None


def today(zone: tzinfo) -> date:
    return calendar.day_of(clock.now(), zone)


def _ambiguous(example: str, whether: str, orders: str) -> Refusal:
    why = f"The date {example} is ambiguous, and nothing in the column says whether {whether}."
    return _needs_an_order(why, orders.split())


def _needs_an_order(why: str, orders: Iterable[str]) -> Refusal:
    refusal = invalid("date_order", why)
    refusal.subject = f"Say which with {' or '.join(f'--date-order {each}' for each in orders)}."
    return refusal


def _not_a_date(text: str, order: DateOrder | None, column: str) -> Refusal:
    how = f" with the {_FIRST[order]} first" if order and _YEAR_LAST.match(text) else ""
    return invalid(column, f"{text} is not a date{how}. Write it like 2026-03-04.")


def _with_time(day: date, match: re.Match[str], home: ZoneInfo) -> datetime:
    hour, minute, second, half, sign, offset_hours, offset_minutes, name = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    found = datetime.combine(day, time(hours, int(minute), int(second or 0)))
    if sign:
        offset = timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0))
        return found.replace(tzinfo=timezone(-offset if sign == "-" else offset))
    return found.replace(tzinfo=_zone_named(name, found, home)) if name else found


def _zone_named(name: str, found: datetime, home: ZoneInfo) -> tzinfo:
    """CST is in Chicago and in Shanghai, so the program's own zone has the first say."""
    if name.upper() == found.replace(tzinfo=home).tzname():
        return home
    if name.upper() in _OFFSETS:
        hours = _OFFSETS[name.upper()]
        return timezone(timedelta(hours=hours)) if hours else UTC
    try:
        return ZoneInfo(name if "/" in name else _ZONES[name.upper()])
    except (KeyError, ValueError, OSError):
        why = f"{name} does not say which time zone is meant. Write its offset, like +05:30."
        raise invalid("date", why) from None


def _day(text: str, order: DateOrder | None, locale: str) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in match.groups() if part))
    if match := _YEAR_LAST.fullmatch(text):
        parts = dict(zip(order or "dmy", match.groups(), strict=True))
        return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    names = _month_names(locale)
    months = [names[word] for word in map(fold, re.findall(r"[^\W\d]+", text)) if word in names]
    first, second = re.findall(r"\d+", text)
    if not months:
        raise ValueError
    day, year = (second, first) if len(first) == 4 else (first, second)
    return date(_year(year), months[-1], int(day))


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (1900 if year >= 70 else 2000)


@cache
def _month_names(locale: str) -> dict[str, int]:
    return {"sept": 9, "mrz": 3} | {
        fold(name): number
        for language in ("fr", "de", "es", locale, "en")
        for names in (
            dates.get_month_names("wide", locale=language),
            dates.get_month_names("abbreviated", locale=language),
        )
        for number, name in names.items()
    }
