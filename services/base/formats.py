"""Numbers, money and times as one locale and zone write them, and numbers as people type them."""

import re
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache, cached_property, lru_cache
from zoneinfo import ZoneInfo

from babel import Locale, dates, numbers

from services.base import calendar, clock, money

_UNITS = (
    ("day", clock.DAY),
    ("hour", clock.HOUR),
    ("minute", clock.MINUTE),
    ("second", clock.SECOND),
)
_CODE = re.compile(r"[A-Z]+(?:_[A-Z0-9]+)*")
_INITIALS = re.compile(r"[^AEIOUY]+|.*\d.*")
_SMALL_WORDS = frozenset(["A", "AND", "AT", "BY", "FOR", "IN", "OF", "ON", "OR", "THE", "TO"])
_SPACES = re.compile(r"\s")


@dataclass(frozen=True)
class Formats:
    locale: Locale
    zone: ZoneInfo

    @cached_property
    def _group_sign(self) -> str:
        return numbers.get_group_symbol(self.locale)

    @cached_property
    def _groups_by_three(self) -> bool:
        return bool(self.locale.decimal_formats[None].grouping == (3, 3))

    def number(self, value: int | Decimal) -> str:
        if isinstance(value, int) and self._groups_by_three:  # many times faster than Babel
            return f"{value:,}".replace(",", self._group_sign).replace("-", "−")
        text = numbers.format_decimal(value, locale=self.locale, decimal_quantization=False)
        return text.replace("-", "−")

    def as_typed(self, value: int | Decimal) -> str:
        """For a form's field: every decimal place, and no grouping."""
        return f"{Decimal(value):f}".replace(".", numbers.get_decimal_symbol(self.locale))

    def signed(self, value: int) -> str:
        return ("+" if value > 0 else "") + self.number(value)

    def points(self, value: int) -> str:
        return f"{self.number(value)} {'point' if abs(value) == 1 else 'points'}"

    def money(self, minor: int, currency: str) -> str:
        # Babel's own digits follow CLDR, which differs from ISO 4217 for some currencies.
        places = money.decimals(currency)
        pattern = self.locale.currency_formats["standard"].pattern
        return numbers.format_currency(
            money.to_decimal(minor, currency),
            currency,
            format=pattern.replace(".00", "." + "0" * places if places else ""),
            locale=self.locale,
            currency_digits=False,
        ).replace("-", "−")

    def day(self, when: int | date | str) -> str:
        day = date.fromisoformat(when) if isinstance(when, str) else when
        day = calendar.day_of(day, self.zone) if isinstance(day, int) else day
        return dates.format_date(day, "medium", locale=self.locale)

    def month(self, when: date | str) -> str:
        day = date.fromisoformat(when) if isinstance(when, str) else when
        return dates.format_skeleton("yMMM", day, locale=self.locale)

    def time(self, instant: int) -> str:
        moment = calendar.to_datetime(instant, self.zone)
        return dates.format_time(moment, "short", tzinfo=self.zone, locale=self.locale)

    def moment(self, instant: int) -> str:
        return _moment(self, instant - instant % clock.MINUTE)

    @staticmethod
    def duration(milliseconds: int) -> str:
        """Such as "6 days 22 hours". In English, as it sits inside English sentences."""
        parts: list[str] = []
        for unit, size in _UNITS:
            count, milliseconds = divmod(max(milliseconds, 0), size)
            if count or parts:
                parts.append(f"{count} {unit}{'' if count == 1 else 's'}" if count else "")
        return " ".join(parts[:2]).strip() or "under a second"

    def read_number(self, text: str) -> Decimal | None:
        """The number that this locale would write so, or None. Groups must be where it puts them.

        Spaces group digits in every locale. A point is a decimal point unless it groups digits.
        """
        text = _SPACES.sub(" ", text.strip()).replace("−", "-")
        group = re.escape(_SPACES.sub(" ", self._group_sign))
        point = re.escape(numbers.get_decimal_symbol(self.locale))
        if self._group_sign != ".":
            point += r"\."
        size = self.locale.decimal_formats[None].grouping[1]
        whole = rf"\d*|[1-9]\d{{0,2}}(?:[ {group}]\d{{{size}}})*[ {group}]\d{{3}}"
        match = re.fullmatch(rf"([+-]?)(?=.?\d)({whole})(?:[{point}](\d+))?", text, re.ASCII)
        if not match:
            return None
        sign, digits, fraction = match.groups()
        return Decimal(sign + re.sub(r"\D", "", digits) + (f".{fraction}" if fraction else ""))


@lru_cache(maxsize=4096)  # Babel is slow, and a list shows the same minutes again and again
def _moment(write: Formats, minute: int) -> str:
    return f"{write.day(minute)}, {write.time(minute)}"


@cache
def formats_for(locale: str, zone: str = "UTC") -> Formats:
    return Formats(Locale.parse(locale.replace("-", "_")), ZoneInfo(zone))


def in_words(name: str) -> str:
    """`lost_or_stolen` as "lost or stolen"."""
    return name.replace("_", " ").lower()


@lru_cache(maxsize=4096)
def name_of(code: str) -> str:
    """`BANK_OF_BC` as "Bank of BC". What is not written like a code is a name already."""
    if not _CODE.fullmatch(code):
        return code
    first, *rest = (w if _INITIALS.fullmatch(w) else w.capitalize() for w in code.split("_"))
    return " ".join([first, *(w.lower() if w.upper() in _SMALL_WORDS else w for w in rest)])
