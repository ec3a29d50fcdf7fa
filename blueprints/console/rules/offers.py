"""The usual offers, as starting points for a new earning rule."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from services.base import money
from services.program.current import Program
from services.program.earning_terms import EarningTerms, Kind

NAMES = {
    "spend": "Points for spending",
    "units": "Points per item",
    "weekend": "Double points at weekends",
    "hours": "Happy hour",
    "week": "A week of triple points",
    "tier": "More for the top tier",
    "basket": "Big basket bonus",
    "welcome": "Welcome bonus",
}


def terms_of(program: Program, offer: str | None, today: date) -> EarningTerms:
    """Without an offer, a form that is nearly empty."""
    currency = program.usual_currency

    def price(units: int) -> Decimal:
        return money.to_decimal(units * 100, currency)  # in a currency with no cents, hundreds

    def boost(multiplier: str, **terms: Any) -> dict[str, Any]:
        return {"kind": Kind.MULTIPLIER, "multiplier": Decimal(multiplier), **terms}

    def bonus(points: int, least: int, every: str) -> dict[str, Any]:
        limit = {"minimum_spend": price(least), "times": 1, "every": every}
        return {"kind": Kind.BONUS, "points": points, **limit}

    thresholds = program.settings.tiering.thresholds if program.settings.tiering else {}
    top_tier = sorted(program.settings.tiers, key=lambda tier: thresholds.get(tier, 0))[-1:]
    found: dict[str, dict[str, Any]] = {
        "spend": {"kind": Kind.SPEND, "points": 1, "per": price(1)},
        "units": {"kind": Kind.UNITS, "points": 5, "per": Decimal(1)},
        "weekend": boost("2", days=("SAT", "SUN")),
        "hours": boost("2", hours="16:00-18:00"),
        "week": boost("3", ends=today + timedelta(days=6)),
        "tier": boost("1.5", tiers=tuple(top_tier)),
        "basket": bonus(500, 100, "WEEK"),
        "welcome": bonus(250, 10, "EVER"),
    }
    terms = found.get(offer or "", {"kind": Kind.SPEND})
    return EarningTerms(name=NAMES.get(offer or "", ""), currency=currency, **terms)
