"""Lists to import. For so many rows of rewards or purchases, there are a tenth as many members."""

from datetime import UTC, datetime, timedelta
from random import Random

from benchmarks import shop

LINES = 10  # of a purchase
MONTH = "2020-01"  # of every reward


def members(rows):
    yield "loyalty_id,first_name,last_name,email,opening_balance"
    for n in range(rows // 10):
        yield f"{n:08},Given{n % 997},Family{n % 991},m{n}@example.com,100"


def rewards(rows):
    yield "loyalty_id,business_unit,issuer_id,reward_id,points,reference,date"
    for n in range(rows):
        yield f"{_card(n, rows)},GROCERY,SHOP,PURCHASE,25,R{n},{MONTH}-{1 + n * 28 // rows:02}"


def purchases(rows):
    """Four weeks of the baskets that `load.lua` sends to the API."""
    yield (
        "loyalty_id,business_unit,issuer_id,reference,date,store,currency,"
        "sku,category,quantity,amount"
    )
    pick, count = Random(1).randrange, rows // LINES
    start, step = datetime(2020, 2, 3, tzinfo=UTC), timedelta(days=28) / count
    for n in range(count):
        receipt = f"{_card(n, rows)},GROCERY,SHOP,P{n},{start + n * step:%Y-%m-%d %H:%M},MAIN,USD"
        for sku in (pick(shop.SKUS) for _ in range(LINES)):
            goods = f"SKU-{sku},AISLE-{sku % shop.CATEGORIES}"
            yield f"{receipt},{goods},{pick(1, 4)},{pick(100, 1000) / 100:.2f}"


def _card(n, rows):
    return f"{n * 7919 % (rows // 10):08}"


def write(folder, kind, rows):
    if not (path := folder / f"{kind.__name__}{rows}.csv").exists():
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in kind(rows))
    return path
