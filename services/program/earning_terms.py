"""What an earning rule says, and which versions bind a purchase. It reads no database."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from models.program import RuleStatus

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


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


@dataclass(frozen=True)
class EarningRule:
    """One accepted version."""

    rule_id: int
    version_id: int
    starts_at: int | None  # None for the one that reaches back for ever
    accepted_at: int
    terms: EarningTerms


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
            if (each.starts_at is None or each.starts_at <= instant)
            and (known_at is None or each.accepted_at <= known_at)
        }
        return list(found.values())

    def versions(self, version_ids: Sequence[int]) -> list[EarningRule]:
        return [self._by_id[each] for each in version_ids]

    def plus(self, rule: EarningRule) -> "EarningBook":
        """The book as it would be if `rule` had always stood in place of its stored self."""
        return EarningBook([*(v for v in self._versions if v.rule_id != rule.rule_id), rule])
