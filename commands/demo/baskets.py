"""Made-up shopping."""

from random import Random

from services.earning.baskets import THOUSANDTHS, Basket, Line

# By category: each sku's price in cents, and how often it is bought.
_SHELVES: dict[str, dict[str, tuple[int, float]]] = {
    "PRODUCE": {"APPLES": (549, 6), "AVOCADOS": (699, 3), "BERRIES": (599, 5), "SALAD": (449, 4)},
    "BAKERY": {"SOURDOUGH": (649, 6), "BAGELS": (499, 4), "CROISSANTS": (725, 3)},
    "DAIRY": {"MILK": (589, 8), "CHEDDAR": (949, 4), "EGGS": (629, 6), "YOGURT": (479, 4)},
    "BUTCHER": {"CHICKEN": (1489, 5), "SALMON": (1899, 3), "STEAK": (2450, 2)},
    "PANTRY": {"COFFEE": (1399, 4), "TEA": (625, 3), "OLIVE-OIL": (1549, 2), "PASTA": (299, 5)},
    "HOME": {"DETERGENT": (1299, 2), "SKILLET": (4999, 0.6), "KETTLE": (6499, 0.4)},
    "GIFT_CARD": {"GIFT-CARD-50": (5000, 0.5)},
}
_GOODS = [(sku, shelf, *skus[sku]) for shelf, skus in _SHELVES.items() for sku in skus]
_POPULARITY = [each[-1] for each in _GOODS]
_STORES = ("0412", "0418", "0527")


def groceries(random: Random, at: int) -> Basket:
    picked = random.choices(_GOODS, _POPULARITY, k=1 + int(random.lognormvariate(1.2, 0.6)))
    lines = []
    for sku, category, price, _ in dict.fromkeys(picked):
        count = random.choice((1, 1, 1, 2)) if price < 2000 else 1
        lines.append(Line(sku, category, count * THOUSANDTHS, count * price))
    store, channel = (None, "WEB") if random.random() < 0.1 else (random.choice(_STORES), "POS")
    return Basket("GROCERY", "HARBOUR", "USD", at, tuple(lines), store, channel)


def fuel(random: Random, at: int) -> Basket:
    millilitres = random.randrange(18_000, 55_000)
    line = Line("REGULAR", "FUEL", millilitres, millilitres * random.randrange(104, 122) // 1000)
    return Basket("FUEL", "HARBOUR", "USD", at, (line,), "0903", "POS")
