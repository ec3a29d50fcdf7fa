"""What makes an earning rule valid. The form, the rule API and the program file all ask here."""

import re
from collections.abc import Collection, Mapping
from dataclasses import fields
from datetime import date, datetime
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from models.program import RuleStatus
from services.base import bounds, clock, money
from services.base.refusals import Problems, invalid
from services.program.current import Program
from services.program.earning_terms import PERIODS, WEEKDAYS, EarningTerms, Kind, instant_of

EarningDraft = Mapping[str, Any]  # the file's keys as someone entered them. None is left out.

KEYS = tuple(each.name for each in fields(EarningTerms))
KEYS_OF_KIND: dict[str, tuple[str, ...]] = {
    Kind.SPEND: ("points", "per"),
    Kind.UNITS: ("points", "per"),
    Kind.MULTIPLIER: ("multiplier",),
    Kind.BONUS: ("points",),
}
MOST_NAMES = 2000
_MOST_MULTIPLIER = 1000
_MOST_QUANTITY = 1_000_000
_YEARS = range(1970, 9001)
_DECIMAL = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_HOURS = re.compile(r"([0-9]{1,2}):([0-5][0-9]) *[-–] *([0-9]{1,2}):([0-5][0-9])")
_ISO_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def validate(
    program: Program, draft: EarningDraft, stored: EarningTerms | None = None
) -> EarningTerms:
    """Refuses with every bad field at once. What `stored` names may stay, even if it is retired."""
    given = {key: value for key, value in draft.items() if value is not None}
    problems, values = Problems(), dict[str, Any]()
    for key in [key for key in given if key not in KEYS]:
        problems[key] = unknown_key(key, KEYS)
    for key in ("name", "kind", "currency"):
        if key not in given:
            problems[key] = "This is required."
    for key in KEYS:  # the kind and the currency come before the keys that depend on them
        if key in given:
            with problems.caught():
                values[key] = _read(program, key, given[key], values, stored)
    if "status" in draft and "status" not in given:
        problems["status"] = f"Choose {' or '.join(RuleStatus)}."
    if kind := values.get("kind"):
        _check_kind(kind, given, values, problems)
    _check_together(program, given, values, problems)
    problems.refuse_if_any()
    for key in ("days", *known_names(program)):  # the same ones in another order are no change
        if stored and {*values.get(key, ())} == {*getattr(stored, key)}:
            values[key] = getattr(stored, key)
    return EarningTerms(**values)


def unknown_key(key: str, known: Collection[str]) -> str:
    alike = get_close_matches(key[:50], known, 1)
    return "This key is unknown." + (f" Is it {alike[0]}?" if alike else "")


def known_names(program: Program) -> dict[str, Collection[str]]:
    """For each list that names parts of the program, what it may hold."""
    return {
        "business_units": program.merchant_ids,
        "issuers": [each.id for each in program.settings.issuers],
        "tiers": program.tiers,
    }


def _read(
    program: Program, key: str, value: Any, read: dict[str, Any], stored: EarningTerms | None
) -> object:
    match key:
        case "name" | "group":
            return _text(key, value)
        case "kind":
            return _one_of(key, value, list(Kind))
        case "status":
            return _one_of(key, value, list(RuleStatus))
        case "every":
            return _one_of(key, value, PERIODS)
        case "currency":
            return _currency(program, value)
        case "points" | "max_points" | "times":
            return _whole(program, key, value)
        case "multiplier":
            return _thousandths(program, key, value, 1, _MOST_MULTIPLIER)
        case "per" if read.get("kind") != Kind.SPEND:
            is_units = read.get("kind") == Kind.UNITS
            return _thousandths(program, key, value, 0, _MOST_QUANTITY) if is_units else None
        case "per" | "minimum_spend":
            return _money(program, key, value, read.get("currency"))
        case "starts" | "ends":
            return _bound(program, key, value)
        case "hours":
            return _hours(value)
        case "days":
            return _among(key, [each.upper() for each in _names(key, value)], WEEKDAYS)
        case "business_units" | "issuers" | "tiers":
            known = [*known_names(program)[key], *getattr(stored, key, ())]
            return _among(key, _names(key, value), known)
    first_spellings: dict[str, str] = {}
    for name in _names(key, value):
        first_spellings.setdefault(name.casefold(), name)
    return tuple(first_spellings.values())


def _check_kind(
    kind: str, given: dict[str, Any], values: dict[str, Any], problems: Problems
) -> None:
    wanted = KEYS_OF_KIND[kind]
    if kind == Kind.UNITS and "per" not in given:
        values["per"] = Decimal(1)
    for key in ("points", "per", "multiplier"):
        if key in given and key not in wanted:
            problems[key] = f"A {kind} rule takes no {key}, only {' and '.join(wanted)}."
        elif key in wanted and key not in values:
            problems.setdefault(key, "This kind of rule needs it.")


def _check_together(
    program: Program, given: dict[str, Any], values: dict[str, Any], problems: Problems
) -> None:
    if values.get("every", "EVER") != "EVER" and "times" not in given:
        problems["every"] = f"Also say how many times a {values['every'].lower()} it pays."
    if "starts" in values and "ends" in values:
        starts = instant_of(values["starts"], program.zone, is_end=False)
        if instant_of(values["ends"], program.zone, is_end=True) <= starts:
            problems["ends"] = "It must end after it starts, or it could never pay."


def _text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise invalid(key, "This must be text, in quotes.")
    if text := bounds.optional_text(value, key):
        return text
    raise invalid(key, "This cannot be blank.")


def _one_of(key: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise invalid(key, f"Choose one of {', '.join(choices)}.")
    return str(value)


def _currency(program: Program, code: object) -> str:
    in_use = {each.terms.currency for each in program.earning.at(clock.now())}
    if not isinstance(code, str) or not (code in money.CURRENCIES or code in in_use):
        raise invalid("currency", "Choose an ISO 4217 currency, such as USD.")
    return code


def _whole(program: Program, key: str, value: object) -> int:
    if type(value) is not int or not 1 <= value <= bounds.MAX_POINTS:
        most = program.formats.number(bounds.MAX_POINTS)
        raise invalid(key, f"Enter a whole number from 1 to {most}.")
    return value


def _decimal(key: str, value: object) -> Decimal:
    """TOML's and JSON's floats arrive as they were written, so 0.1 is exact."""
    if type(value) is int or (isinstance(value, str) and _DECIMAL.fullmatch(value)):
        value = Decimal(value)
    if not (isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < 40):
        raise invalid(key, 'This must be a plain decimal, such as "1.50".')
    return value


def _thousandths(program: Program, key: str, value: object, above: int, most: int) -> Decimal:
    number = _decimal(key, value)
    if not above < number <= most:
        raise invalid(key, f"Enter a number above {above}, up to {program.formats.number(most)}.")
    if number != round(number, 3):
        raise invalid(key, "Use at most three decimals.")
    return Decimal(f"{number.normalize():f}")


def _money(program: Program, key: str, value: object, currency: str | None) -> Decimal | None:
    amount, write = _decimal(key, value), program.formats
    if amount == 0 and key == "minimum_spend":
        return None
    if amount <= 0:
        raise invalid(key, "Enter an amount above zero.")
    if currency is None:
        return amount  # the currency has a problem of its own
    if amount > money.to_decimal(money.MAX_MINOR, currency):
        raise invalid(key, f"This can be at most {write.money(money.MAX_MINOR, currency)}.")
    if (minor := money.to_minor(amount, currency)) is None:
        raise invalid(key, f"This must be a multiple of {write.money(1, currency)}.")
    return money.to_decimal(minor, currency)


def _bound(program: Program, key: str, value: object) -> date | datetime:
    if isinstance(value, str) and _ISO_DAY.match(value):
        try:
            value = (date if _ISO_DAY.fullmatch(value) else datetime).fromisoformat(value)
        except ValueError:
            value = None
    if not isinstance(value, date):
        raise invalid(key, "Give a date, or one with a time: 2026-12-01 or 2026-12-01T09:00:00.")
    if value.year not in _YEARS:
        raise invalid(key, f"Choose a year from {_YEARS[0]} to {_YEARS[-1]}, or leave this out.")
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(program.zone).replace(tzinfo=None)
    return value.replace(microsecond=0) if isinstance(value, datetime) else value


def _hours(value: object) -> str:
    match = _HOURS.fullmatch(value.strip()) if isinstance(value, str) else None
    opens, closes = (f"{match[n]:0>2}:{match[n + 1]}" if match else "" for n in (1, 3))
    if not match or opens > "23:59" or closes > "24:00":
        raise invalid("hours", "Write the hours like 16:00-18:00, on the 24-hour clock.")
    if opens == closes:
        raise invalid("hours", "The hours start and end together. For all day, leave them out.")
    return f"{opens}-{closes}"


def _names(key: str, value: object) -> list[str]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise invalid(key, 'This must be a list of text, each in quotes, such as ["A", "B"].')
    if not value and not key.startswith("except_"):
        raise invalid(key, "An empty list could mean all or none. For all, leave this out.")
    if len(value) > MOST_NAMES:
        raise invalid(key, f"This has {len(value):,} entries; the limit is {MOST_NAMES:,}.")
    for position, name in enumerate(names := [each.strip() for each in value], 1):
        if not (0 < len(name) <= bounds.MAX_IDENTIFIER and bounds.is_storable(name)):
            why = f"Entry {position} must be text of 1 to {bounds.MAX_IDENTIFIER} characters."
            raise invalid(key, why)
    return names


def _among(key: str, names: list[str], known: Collection[str]) -> tuple[str, ...]:
    for name in names:
        if name not in known:
            choices = ", ".join(dict.fromkeys(known)) or "none yet"
            raise invalid(key, f"{name} is not among the {key.replace('_', ' ')}: {choices}.")
    return tuple(dict.fromkeys(names))
