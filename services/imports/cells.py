"""Cells as people write them. Whatever could be read two ways is refused, never guessed."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Literal

from babel import dates

from services.base import bounds, calendar
from services.base.formats import Formats, in_words
from services.base.refusals import Refusal, invalid
from services.imports.tables import heading_key
from services.members.search import fold

DateOrder = Literal["dmy", "mdy"]

_WHOLE_NUMBERS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"([1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.0+)?",
        r"([1-9]\d{0,2}(?:[ ']\d{3})+)(?:[.,]0+)?",
        r"([1-9]\d{0,2}(?:\.\d{3})+),0+",
        r"([1-9]\d{0,2}(?:\.\d{3}){2,})",
        r"(?![1-9]\d{0,2}\.000$)(\d{1,30})(?:[.,]0+)?",  # 1.000 could be one or a thousand
    )
]
_SWITCHES = dict.fromkeys(("yes", "y", "true", "t", "1", "1.0"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "0", "0.0"), False
)
_TIME = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.ASCII)
_EXCEL_EPOCH = date(1899, 12, 30)


def identifier(text: str, column: str) -> str:
    if bounds.SCIENTIFIC.fullmatch(text):
        raise bounds.mangled(text, column)
    return bounds.required_text(text, column)


def points(text: str, column: str) -> int:
    plain = re.sub(r"\s", " ", text).replace("’", "'").replace("−", "-").replace("–", "-")
    negative = re.fullmatch(r"- ?(.+)|(.+)-|\((.+)\)", plain)
    digits = next(filter(None, negative.groups())) if negative else plain.removeprefix("+")
    for pattern in _WHOLE_NUMBERS:
        if match := pattern.fullmatch(digits):
            value = int(re.sub(r"\D", "", match[1][:60]))
            if value > bounds.MAX_POINTS:
                raise invalid(column, f"{text} is over the limit of {bounds.MAX_POINTS:,} points.")
            return -value if negative else value
    if bounds.SCIENTIFIC.fullmatch(digits):
        raise invalid(column, f"{text} may have been rounded. Write the {column} as plain digits.")
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", digits):
        why = f"{text} could be a decimal or thousands. Write the {column} as plain digits."
        raise invalid(column, why)
    raise invalid(column, f"The {column} must be a whole number, and {text} is not.")


def switch(text: str, column: str) -> bool:
    if text.lower() not in _SWITCHES:
        raise invalid(column, f"The {column} must be yes or no, and {text} is neither.")
    return _SWITCHES[text.lower()]


def choice(text: str, column: str, choices: Iterable[str]) -> str:
    for each in choices:
        if heading_key(each) == heading_key(text):
            return str(each)
    raise invalid(column, f"{text} is not a {in_words(column)}. Use {', '.join(choices)}.")


def orders_allowing(text: str) -> set[DateOrder]:
    """For a date like 03/04/2026, the orders that could be meant. Empty if it is no evidence."""
    match = _YEAR_LAST.fullmatch(_TIME.sub("", text))
    if not match or int(match[1]) == int(match[2]):
        return set()
    months: dict[DateOrder, str] = {"dmy": match[2], "mdy": match[1]}
    return {order for order, month in months.items() if 1 <= int(month) <= 12}


def instant(text: str, order: DateOrder | None, write: Formats) -> int:
    """A day with no time starts at midnight in the program's zone."""
    try:
        at = _TIME.search(text)
        day = _day(text[: at.start()] if at else text, order, str(write.locale))
        moment = datetime.combine(day, _time(at) if at else time())
    except (ValueError, OverflowError):
        raise _not_a_date(text, order) from None
    if moment.year < 1970 or moment.year > 9000:
        raise invalid("date", f"{text} is outside the years 1970 to 9000.")
    return calendar.to_instant(moment if moment.tzinfo else moment.replace(tzinfo=write.zone))


def _not_a_date(text: str, order: DateOrder | None) -> Refusal:
    ordered = order and _YEAR_LAST.match(text)
    how = f" with the {'day' if order == 'dmy' else 'month'} first" if ordered else ""
    return invalid("date", f"{text} is not a date{how}. Write it like 2026-03-04.")


def _time(match: re.Match[str]) -> time:
    hour, minute, second, half, offset = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    zone = "Z" if (offset or "").isalpha() else offset or ""
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{zone}")


def _day(text: str, order: DateOrder | None, locale: str) -> date:
    if match := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in match.groups() if part))
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[2], match[1]) if order == "mdy" else (match[1], match[2])
        return date(_year(match[3]), int(month), int(day))
    if re.fullmatch(r"[2-7]\d{4}(\.0+)?", text):  # a date cell that lost its format
        return _EXCEL_EPOCH + timedelta(days=int(text[:5]))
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
    return {"sept": 9} | {
        fold(name): number
        for language in (locale, "en")
        for names in (
            dates.get_month_names("wide", locale=language),
            dates.get_month_names("abbreviated", locale=language),
        )
        for number, name in names.items()
    }
