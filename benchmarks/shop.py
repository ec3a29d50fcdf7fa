"""The earning rules that purchases are measured under. `load.lua` fills baskets from this range."""

from services.base.actors import OPERATOR
from services.setup import changes

SKUS, CATEGORIES = 200, 20  # SKU-n is in the category AISLE-(n % 20)
TIERING = {
    **{"basis": "SPEND", "currency": "USD", "period": "YEAR"},
    "thresholds": {"TIER1": "500.00", "TIER2": "2000.00"},
}


def _that_could_apply():
    """Fifty. About nine of them pay on a basket of ten lines."""
    yield {"kind": "SPEND", "points": 1, "per": "1.00"}
    yield {"kind": "MULTIPLIER", "multiplier": "1.5", "tiers": ["TIER1", "TIER2"]}
    yield {"kind": "BONUS", "points": 50, "times": 1, "every": "WEEK"}
    for spend in (25, 50):
        yield {"kind": "BONUS", "points": spend, "minimum_spend": f"{spend}.00", "group": "Basket"}
    for n in range(10):
        yield {"kind": "MULTIPLIER", "multiplier": "2", "categories": [f"AISLE-{n}"]}
    for n in range(25):
        yield {"kind": "UNITS", "points": 5, "skus": [f"SKU-{n}"]}
    for n in range(25, 35):
        yield {"kind": "BONUS", "points": 20, "skus": [f"SKU-{n}"]}


def _that_cannot(count):
    """Active ones, for other stores, other goods or another time."""
    for n in range(count):
        yield {"kind": "BONUS", "points": 10} | [
            {"stores": [f"STORE-{n}"]},
            {"skus": [f"OTHER-{n}"]},
            {"starts": "2001-01-01", "ends": "2001-01-31"},
        ][n % 3]


def open_for_purchases(desk, rules=50):
    def change(document):
        document["issuers"][0]["purchases"] = True
        document["tiers"]["TIER2"] = "Sapphire"
        document["tiering"] = TIERING
        document["earning_rules"] = [
            {"id": n, "name": f"Rule {n}", "currency": "USD"} | rule
            for n, rule in enumerate([*_that_could_apply(), *_that_cannot(rules - 50)], 1)
        ]

    with desk.context():
        changes.edit(change, OPERATOR)
