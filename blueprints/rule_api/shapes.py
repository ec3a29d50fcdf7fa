"""A redemption rule as the published JSON, in and out."""

import re
from decimal import Decimal
from typing import Any

from babel import numbers

from blueprints.json_bodies import whole_number
from models.base import Document
from models.program import RuleVersion
from services.base import bounds, money
from services.base.refusals import Problems, Refusal, invalid
from services.program.current import Program
from services.program.terms import CATEGORY_NAMES, Draft
from services.rules.validation import validate

_NUMBERS = {
    "merchant_id": "merchantId",
    "points": "numberOfPoints",
    "minimum": "minimumRedeemablePoints",
    "offset": "offsetRedeemablePoints",
    "max_per_txn": "maximumRedeemablePointsPerTxn",
    "max_per_day": "maximumRedeemablePointsPerDay",
}
_NAMED = {
    "category": "redemptionCategory",
    "status": "redemptionRuleStatus",
    "tier": "loyaltyTierLevel",
}
JSON_NAMES = _NUMBERS | _NAMED | {"amount": "amountIssued", "currency": "amountIssued"}

_RADIO = "maxRedeemablePointsRadioButton"
_CAP_RULED_OUT = {
    "MAX_REDEEMABLE_POINTS_PER_TXN": "max_per_day",
    "MAX_REDEEMABLE_POINTS_PER_DAY": "max_per_txn",
}
_DECIMAL = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_US_DOLLAR = {
    "id": 1,
    "currencyText": "United States Dollar",
    "fractionalUnit": "Cent",
    "supportedByVisaCheckout": True,
    "createdDateTime": 1733858673000,
}


def read_number(body: Document, name: str) -> int | None:
    if body.get(name) in (None, ""):
        return None
    number = whole_number(body[name])
    if number is None or abs(number) > bounds.MAX_ID:
        raise invalid(
            name, "This must be a whole number." if number is None else "This is too large."
        )
    return number


def read_id(body: Document) -> int:
    if (rule_id := read_number(body, "id")) is None:
        raise invalid("id", "Give the rule's id.")
    return rule_id


def read_status(body: Document) -> str | None:
    return _text(body, _NAMED["status"], "name")


def read_draft(program: Program, body: Document) -> Draft:
    """If a field cannot be read, the refusal also names every other field that is invalid."""
    problems, values = Problems(), dict[str, Any]()
    for field, name in _NUMBERS.items():
        try:
            values[field] = read_number(body, name)
        except Refusal as refusal:
            problems[field] = refusal.sentence
    values |= {field: _text(body, name, "name") for field, name in _NAMED.items()}
    values["currency"] = _text(body, "amountIssued", "currency", "currencyCode")
    values["amount"] = _amount(_dig(body, "amountIssued", "amount"))
    if values["amount"] is None:
        problems["amount"] = 'The amount must be a plain decimal, such as 1.50 or "1.50".'
    values["description"] = _text(body, "description")
    if body.get("description") not in (None, values["description"]):
        problems["description"] = "This must be a string."
    if body.get(_RADIO) not in (None, ""):
        if (ruled_out := _CAP_RULED_OUT.get(_text(body, _RADIO) or "")) is None:
            problems[_RADIO] = f"Choose {' or '.join(_CAP_RULED_OUT)}."
        elif values.get(ruled_out) is not None:
            problems[ruled_out] = f"This must be null when {_RADIO} is {body[_RADIO]}."
    draft = Draft(**values)
    if problems:
        with problems.caught():
            validate(program, draft)
        problems.refuse_if_any()
    return draft


def _dig(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _text(body: Document, *path: str) -> str | None:
    return value if isinstance(value := _dig(body, *path), str) else None


def _amount(value: object) -> Decimal | None:
    if isinstance(value, Decimal):
        return value if abs(value.adjusted()) < 40 else None
    is_number = type(value) is int or (isinstance(value, str) and _DECIMAL.fullmatch(value))
    return Decimal(value) if is_number else None  # type: ignore[arg-type]


def write_terms(program: Program, version: RuleVersion) -> Document:
    return {
        **{name: getattr(version, field) for field, name in _NUMBERS.items()},
        "amountIssued": {
            "amount": money.to_decimal(version.amount_minor, version.currency),
            "currency": _currency(version.currency),
        },
        "redemptionCategory": {"value": CATEGORY_NAMES[version.category], "name": version.category},
        "redemptionRuleStatus": {"value": version.status.title(), "name": version.status},
        "loyaltyTierLevel": {"nickname": program.tier_name(version.tier), "name": version.tier},
        "description": version.description,
    }


def _currency(code: str) -> Document:
    name, number = money.name_and_number(code)
    return {
        "id": number,
        "currencyCode": code,
        "currencyText": name,
        "currencySymbol": numbers.get_currency_symbol(code, "en_US"),
        "fractionalUnit": None,
        "numOfDecimalPlaces": str(money.decimals(code)),
        "supportedByVisaCheckout": False,
        "createdDateTime": None,
        "isoNumericCode": f"{number:03}",
        "isoCountryCode": f"{number:03}",
    } | (_US_DOLLAR if code == "USD" else {})
