"""What an earning rule says, and which versions bind a purchase. It reads no database."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime, timedelta, tzinfo
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache
from typing import Any

from models.base import Document
from models.program import RuleStatus
from services.base import bounds, calendar, days

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
PERIODS = ("DAY", "WEEK", "MONTH", "YEAR", "EVER")
MINUTES_A_DAY = 24 * 60


class Kind(StrEnum):
    SPEND = "SPEND"
    UNITS = "UNITS"
    MULTIPLIER = "MULTIPLIER"
    BONUS = "BONUS"


BASE_KINDS = (Kind.SPEND, Kind.UNITS)


@dataclass(frozen=True)
class EarningTerms:
    """A valid rule, with the program file's keys. An empty list is no condition."""

    name: str
    kind: str
    currency: str
    status: str = RuleStatus.ACTIVE
    points: int | None = None
    per: Decimal | None = None  # money for SPEND; a quantity, by default 1, for UNITS
    multiplier: Decimal | None = None

    business_units: tuple[str, ...] = ()
    issuers: tuple[str, ...] = ()
    stores: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    tiers: tuple[str, ...] = ()
    starts: date | datetime | None = None  # with no zone, as it is in the program's
    ends: date | datetime | None = None
    days: tuple[str, ...] = ()
    hours: str | None = None  # such as 16:00-18:00

    skus: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    except_skus: tuple[str, ...] = ()
    except_categories: tuple[str, ...] = ()
    minimum_spend: Decimal | None = None
    max_points: int | None = None
    times: int | None = None
    every: str = "EVER"
    group: str | None = None

    @property
    def is_active(self) -> bool:
        return self.status == RuleStatus.ACTIVE

    @classmethod
    def read(cls, stored: Document) -> "EarningTerms":
        """What `as_document` wrote."""
        values: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()
        }
        for key in stored.keys() & {"per", "multiplier", "minimum_spend"}:
            values[key] = Decimal(stored[key])
        for key in stored.keys() & {"starts", "ends"}:
            values[key] = (datetime if "T" in stored[key] else date).fromisoformat(stored[key])
        return cls(**values)

    def as_document(self) -> Document:
        """The keys that are in use, as JSON holds them."""
        return {
            each.name: _plain(value)
            for each in fields(self)
            if (value := getattr(self, each.name)) != each.default or each.name == "status"
        }

    def window(self, zone: tzinfo) -> tuple[int, int]:
        """Its first instant, and the first one outside it."""
        return (
            instant_of(self.starts, zone, is_end=False) if self.starts else -bounds.MAX_ID,
            instant_of(self.ends, zone, is_end=True) if self.ends else bounds.MAX_ID,
        )

    def minutes(self) -> frozenset[int]:
        """Those of a day that its hours cover."""
        return _minutes(self.hours or "00:00-24:00")

    def minutes_on(self, day: date, zone: tzinfo, within: tuple[int, int]) -> frozenset[int]:
        """Those of that day in which it runs, between two instants."""
        whole = calendar.start_of(day, zone), calendar.end_of(day, zone)
        starts, ends = zip(whole, within, self.window(zone), strict=True)
        if max(starts) >= min(ends) or WEEKDAYS[day.weekday()] not in (self.days or WEEKDAYS):
            return frozenset()
        first, last = (calendar.to_datetime(each, zone) for each in (max(starts), min(ends) - 1))
        span = range(first.hour * 60 + first.minute, last.hour * 60 + last.minute + 1)
        return self.minutes().intersection(span)


@lru_cache(maxsize=4096, typed=True)
def instant_of(bound: date | datetime, zone: tzinfo, *, is_end: bool) -> int:
    """An end that is a day includes that day."""
    if isinstance(bound, datetime):
        return calendar.to_instant(bound.replace(tzinfo=zone))
    return (calendar.end_of if is_end else calendar.start_of)(bound, zone)


def period_of(every: str, instant: int, zone: tzinfo) -> tuple[int, int]:
    """The calendar period with that instant in it: its start, and the next one's."""
    if every == "EVER":
        return -bounds.MAX_ID, bounds.MAX_ID
    return _period(every, calendar.day_of(instant, zone), zone)


@lru_cache(maxsize=1024)
def _period(every: str, day: date, zone: tzinfo) -> tuple[int, int]:
    if every in ("DAY", "WEEK"):
        first = day - timedelta(days=day.weekday() if every == "WEEK" else 0)
        following = first + timedelta(days=7 if every == "WEEK" else 1)
    else:
        first = day.replace(month=day.month if every == "MONTH" else 1, day=1)
        months = 1 if every == "MONTH" else 12
        following = date.fromisoformat(days.months_after(first.isoformat(), months))
    return calendar.start_of(first, zone), calendar.start_of(following, zone)


@lru_cache(maxsize=64)
def _minutes(hours: str) -> frozenset[int]:
    opens, closes = (int(each[:2]) * 60 + int(each[3:]) for each in hours.split("-"))
    closes += 0 if opens < closes else MINUTES_A_DAY
    return frozenset(each % MINUTES_A_DAY for each in range(opens, closes))


def _plain(value: object) -> object:
    match value:
        case Decimal():
            return f"{value:f}"
        case date():
            return value.isoformat()
        case tuple():
            return list(value)
    return value


@dataclass(frozen=True)
class EarningRule:
    """One accepted version."""

    rule_id: int
    version_id: int
    starts_at: int | None  # None for the one that reaches back for ever
    accepted_at: int
    terms: EarningTerms
    cancelled_at: int | None = None  # a purchase dated a little ahead may have met it by then

    def stood_at(self, known_at: int | None) -> bool:
        if known_at is None:
            return self.cancelled_at is None
        return self.accepted_at <= known_at < (self.cancelled_at or known_at + 1)


class EarningBook:
    def __init__(self, versions: Iterable[EarningRule] = ()) -> None:
        """Every accepted version, each rule's oldest first."""
        self._versions = sorted(versions, key=lambda each: each.rule_id)
        self._by_id = {each.version_id: each for each in self._versions}

    def at(self, instant: int, *, known_at: int | None = None) -> list[EarningRule]:
        """By rule id, disabled ones too. `known_at` leaves out what was accepted later."""
        found = {
            each.rule_id: each
            for each in self._versions
            if (each.starts_at is None or each.starts_at <= instant) and each.stood_at(known_at)
        }
        return list(found.values())

    def timelines(self) -> dict[int, list[EarningRule]]:
        """Each rule's versions, oldest first. The last may be scheduled."""
        found: dict[int, list[EarningRule]] = {}
        for each in self._versions:
            if each.cancelled_at is None:
                found.setdefault(each.rule_id, []).append(each)
        return found

    def versions(self, version_ids: Sequence[int]) -> list[EarningRule]:
        return [self._by_id[each] for each in version_ids]

    def plus(self, rule: EarningRule) -> "EarningBook":
        """The book as it would be if `rule` had always stood in place of its stored self."""
        return EarningBook([*(v for v in self._versions if v.rule_id != rule.rule_id), rule])
