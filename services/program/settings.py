"""The shape of the program file, less its rules, and everything that makes it valid."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from babel import Locale, UnknownLocaleError
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from models.members import NO_TIER
from models.program import Category
from services.base import bounds, clock, money

MOST_EXPIRY_MONTHS = 1200
PROPORTIONAL = "PROPORTIONAL"
REQUEST_DEFINED = "REQUEST_DEFINED"
HOUSEHOLD_LOGICS = (PROPORTIONAL, REQUEST_DEFINED)

_UNITS = {"s": clock.SECOND, "m": clock.MINUTE, "h": clock.HOUR, "d": clock.DAY}


def milliseconds(duration: str) -> int:
    return int(duration[:-1]) * _UNITS[duration[-1]]


def _duration(text: str) -> str:
    if not re.fullmatch(r"[1-9][0-9]{0,9}[smhd]", text):
        raise ValueError("Use a whole number above zero and s, m, h or d, such as 15m or 7d.")
    if milliseconds(text) > 36500 * clock.DAY:
        raise ValueError("Use at most 36500d.")
    return text


def _text(text: str) -> str:
    if not bounds.is_storable(text):
        raise ValueError("This has a character that is not text, such as a NUL byte.")
    return text


def _name(text: str) -> str:
    if text != text.strip():
        raise ValueError("Remove the space at the start or end.")
    return _text(text)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name} is not a time zone. Use a name like America/Toronto.") from None
    return name


def _locale(name: str) -> str:
    try:
        Locale.parse(name.replace("-", "_"))
    except (UnknownLocaleError, ValueError):
        raise ValueError(f"{name} is not a locale. Use a name like en-CA.") from None
    return name


def _currency(code: str) -> str:
    if not re.fullmatch("[A-Z]{3}", code):  # a stored one must still load once it is withdrawn
        raise ValueError(f"{code} is not an ISO 4217 currency. Use a code like USD.")
    return code


def _no_repeats(what: str, values: Iterable[object]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"The {what} {value} is used more than once.")


Name = Annotated[str, Field(min_length=1, max_length=bounds.MAX_IDENTIFIER), AfterValidator(_name)]
Sentence = Annotated[str, Field(max_length=bounds.MAX_NOTE), AfterValidator(_text)]
Duration = Annotated[str, AfterValidator(_duration)]
Points = Annotated[int, Field(strict=True, ge=1, le=bounds.MAX_POINTS)]
Allowance = Annotated[int, Field(strict=True, ge=0, le=bounds.MAX_POINTS)]
Id = Annotated[int, Field(strict=True, ge=0, le=bounds.MAX_ID)]
Amount = Annotated[Decimal, Field(gt=0, le=10**12, decimal_places=12)]
Currency = Annotated[str, AfterValidator(_currency)]
Months = Annotated[int, Field(strict=True, ge=0, le=MOST_EXPIRY_MONTHS)]
Switch = Annotated[bool, Field(strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Identity(Section):
    name: Name = "Loyalty program"
    time_zone: Annotated[Name, AfterValidator(_time_zone)] = "UTC"
    locale: Annotated[Name, AfterValidator(_locale)] = "en-US"


class Features(Section):
    adhoc_reward: Switch = True
    adhoc_redemption: Switch = True
    redemption_preference: Switch = True


class Limits(Section):
    max_reward: Points = 100_000
    reservation_allowance: Points | None = None
    reservation_hold: Duration = "7d"
    member_session: Duration = "1h"
    rule_lock: Duration = "15m"
    void_within: Duration = "90d"


class StaffLimit(Section):
    per_reward: Allowance | None = None
    per_day: Allowance | None = None
    per_move: Allowance | None = None  # None takes per_day


class Approvals(Section):
    rule_changes: Switch = False


class Expiry(Section):
    after_months: Months = 0
    inactive_months: Months = 0
    remind_days: Annotated[int, Field(strict=True, ge=0, le=3660)] = 0


class Accounts(Section):
    """The names that the journal report posts to."""

    liability: Name = "Liabilities:Loyalty points"
    issued: Name = "Expenses:Loyalty:Points issued"
    redeemed: Name = "Income:Loyalty:Points redeemed"
    expired: Name = "Income:Loyalty:Breakage"
    written_off: Name = "Income:Loyalty:Written off"
    revaluation: Name = "Expenses:Loyalty:Revaluation"

    @model_validator(mode="after")
    def _liability_stands_alone(self) -> Self:
        if list(self.model_dump().values()).count(self.liability) > 1:
            raise ValueError("The liability needs an account of its own.")
        return self


class Earning(Section):
    pending_for: Duration | None = None
    late_within: Duration = "30d"
    shortfall: Literal["OWE", "FORGIVE"] = "OWE"
    except_skus: list[Name] = []
    except_categories: list[Name] = []


class Tiering(Section):
    basis: Literal["SPEND", "POINTS"]
    currency: Currency | None = None
    period: Literal["MONTH", "QUARTER", "YEAR", "EVER"]
    thresholds: dict[Name, Amount]

    @model_validator(mode="after")
    def _thresholds_fit(self) -> Self:
        _no_repeats("threshold", self.thresholds.values())
        if self.basis == "SPEND" and self.currency is None:
            raise ValueError("Tiers that go by spend need a currency.")
        for tier, amount in self.thresholds.items():
            if self.in_units(amount) is None:
                unit = f"{self.currency} minor units" if self.basis == "SPEND" else "points"
                raise ValueError(f"The threshold of {tier} is not a whole number of {unit}.")
        return self

    @cached_property
    def needed(self) -> dict[str, int]:
        """Each tier's threshold, in units."""
        return {tier: self.in_units(amount) or 0 for tier, amount in self.thresholds.items()}

    def in_units(self, amount: Decimal) -> int | None:
        """Points, or minor units."""
        if self.basis == "SPEND" and self.currency:
            return money.to_minor(amount, self.currency)
        return int(amount) if amount == int(amount) else None


class Households(Section):
    logic: Name = PROPORTIONAL
    max_members: Annotated[int, Field(strict=True, ge=1, le=100)] = 5


class BusinessUnit(Section):
    name: Name
    merchant_id: Id


class RewardCode(Section):
    id: Name
    message: Sentence = ""
    max_points: Points | None = None
    manual: Switch = False
    qualifies: Switch = False  # counts towards tiers that go by points
    business_units: list[Name] | None = None  # None offers it everywhere

    def offered_in(self, business_unit: str) -> bool:
        return self.business_units is None or business_unit in self.business_units


class Issuer(Section):
    id: Name
    purchases: Switch = False
    rewards: list[RewardCode] = []

    @model_validator(mode="after")
    def _codes_differ(self) -> Self:
        _no_repeats("reward code", (code.id for code in self.rewards))
        return self


class Redemption(Section):
    id: Name
    category: Category = Category.DEFAULT


class CatalogueItem(Section):
    id: Name
    name: Name
    points: Points


class Redeemer(Section):
    id: Name
    business_units: list[Name] = []
    hold: Duration | None = None
    redemptions: list[Redemption] = []
    catalogue: list[CatalogueItem] = []

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        _no_repeats("redemption id", (each.id for each in self.redemptions))
        _no_repeats("catalogue id", (each.id for each in self.catalogue))
        return self


class Voucher(Section):
    id: Name
    name: Name
    redeemer_id: Name
    business_unit: Name
    points: Points
    amount: Amount
    currency: Currency
    valid_for: Duration
    tiers: list[Name] | None = None
    per_day: Points | None = None
    automatic: Switch = False


class Settings(Section):
    program: Identity = Identity()
    features: Features = Features()
    limits: Limits = Limits()
    staff_limits: dict[Literal["admin", "manager", "csr"], StaffLimit] = {}
    approvals: Approvals = Approvals()
    expiry: Expiry = Expiry()
    earning: Earning = Earning()
    tiering: Tiering | None = None
    accounts: Accounts = Accounts()
    households: Households = Households()
    preference_thresholds: dict[Name, Points] = {}
    tiers: dict[Name, Name] = {}
    business_units: list[BusinessUnit] = []
    issuers: list[Issuer] = []
    redeemers: list[Redeemer] = []
    vouchers: list[Voucher] = []

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _no_repeats("business unit name", (unit.name for unit in self.business_units))
        _no_repeats("merchant id", (unit.merchant_id for unit in self.business_units))
        _no_repeats("issuer id", (issuer.id for issuer in self.issuers))
        _no_repeats("redeemer id", (redeemer.id for redeemer in self.redeemers))
        _no_repeats("preference threshold", self.preference_thresholds.values())
        if self.tiers.get(NO_TIER, "None") != "None":
            raise ValueError(f'The tier {NO_TIER} always exists, with the nickname "None".')
        for tier in self.tiering.thresholds if self.tiering else ():
            if tier == NO_TIER or tier not in self.tiers:
                raise ValueError(f"Tiering has a threshold for {tier}, which is not in [tiers].")
        users = [(f"Redeemer {each.id}", each.business_units) for each in self.redeemers] + [
            (f"Reward code {code.id}", code.business_units or [])
            for issuer in self.issuers
            for code in issuer.rewards
        ]
        known = {unit.name for unit in self.business_units}
        for user, units in users:
            if unknown := sorted(set(units) - known):
                raise ValueError(f"{user} uses {unknown[0]}, which is not a business unit.")
        return self
