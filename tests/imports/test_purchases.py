"""Lists of purchases and returns. A dollar earns a point, unless a test says otherwise."""

import pytest

from services.imports.purchase_lists import PurchaseList
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import on
from tests.imports.files import press, upload

HEADINGS = "loyalty_id,reference,store,sku,quantity,unit_price,amount,returns,date"


def receipts(*rows):
    lines = (f"GROCERY,SHOP,usd,{row}{',' * (8 - row.count(','))}\n" for row in rows)
    return f"business_unit,issuer_id,currency,{HEADINGS}\n{''.join(lines)}"


@pytest.fixture(autouse=True)
def _rules(desk):
    on("03-10")
    give_rules(desk, POINT_A_DOLLAR)


def test_rows_make_receipts_wherever_they_stand(desk, load):
    listed = receipts(
        "1004,S1,East,TEA,3,3.335",  # 10.005, rounded half up
        "2004,S1,West,TEA,,,$7.00",
        "1004,S1,east,JAM,2,,9.99",
        "1004,S2,East,TEA,4,10",
        "1004,R1,East,JAM,-1,,,S1",
        "1004,R2,West,,,,-15.00,S2",
    )
    loaded = load(desk, "purchases", listed)
    assert loaded.counts == (5, 0, 0, 0) and "2 members and 47 points" in loaded.said
    assert desk.balances("1004", "2004") == [15 + 25, 7]
    assert load(desk, "purchases", listed).counts == (0, 0, 5, 0)


def test_a_receipt_goes_in_or_is_rejected_whole(desk, load):
    listed = receipts(
        *("1004,A,,TEA,,,5", "1004,A,,JAM,,,1.234"),
        *("1004,B,,TEA,,,5", "2004,B,,JAM,,,1"),
        *("1004,C,,TEA,-1,5", "1004,D,East,TEA,,,8", "1004,D,West,TEA,,,9"),
        *("1004,R1,North,TEA,1,,,D", "1004,R2,East,TEA,2,,,D", "2004,R3,East,TEA,1,,,D"),
        *("1004,R4,,TEA,1,,,X", "1004,E,,TEA,,,5,,2031-04-01"),
    )
    loaded = load(desk, "purchases", listed, rejects=True)
    assert loaded.counts == (2, 0, 0, 8) and desk.balances("1004", "2004") == [17, 0]
    for cause in (
        *("Line 2: It belongs with line 3", "2 decimals of USD", "different members"),
        *("quantity is negative", "Several stores", "exceeds what is left", "another member"),
        *("no sale X", "in the future"),
    ):
        assert cause in loaded.said


@pytest.mark.engine("sqlite")
def test_a_preview_counts_earlier_purchases_across_batches(desk, load):
    once = {"id": 2, "kind": "BONUS", "points": 100, "times": 1}
    by_night = {"id": 3, "kind": "BONUS", "points": 1000, "hours": "00:00-01:00"}
    give_rules(desk, POINT_A_DOLLAR, once, by_night)
    filler = ["2004,F,,TEA,,,1,,2031-03-01"] * PurchaseList.batch_rows
    listed = receipts("1004,A,,TEA,,,5,,2031-03-01", *filler, "1004,B,,TEA,,,5,,2031-03-02 00:30")
    assert "2 members and 3,210 points" in upload(desk, listed, "purchases").text
    load(desk, "purchases", listed)
    assert desk.balances("1004", "2004") == [1110, 2100]


def test_each_receipt_meets_the_stored_history_of_its_own_period(desk, load):
    weekly = {"id": 2, "kind": "BONUS", "points": 100, "times": 1, "every": "WEEK"}
    doubled = {"id": 3, "kind": "MULTIPLIER", "multiplier": "2", "tiers": ["TIER1"]}
    tiering = {"basis": "SPEND", "currency": "USD", "period": "MONTH", "thresholds": {"TIER1": 50}}
    give_rules(desk, POINT_A_DOLLAR, weekly, doubled, tiering=tiering)
    load(desk, "purchases", receipts("1004,A,,TEA,,,50,,2031-01-06"))

    # A tier that is earned in January lasts through February.
    days = ("01-07", "02-03", "02-04", "03-03")
    rows = (f"{card},{card}-{day},,TEA,,,1,,2031-{day}" for day in days for card in (1004, 2004))
    load(desk, "purchases", receipts(*rows))

    assert desk.balances("1004", "2004") == [150 + 2 + 102 + 2 + 101, 101 + 101 + 1 + 101]


def test_an_undo_returns_the_purchases_and_frees_their_receipts(desk, load):
    page = press(desk, upload(desk, receipts("1004,A,,TEA,,,900"), "purchases"), "Import 1 receipt")
    desk.till("1004").spend(600)
    said = desk.run("import", "undo", page.path.split("/")[-1]).stderr
    assert "took back 300 points. Members owe 600" in said

    assert load(desk, "purchases", receipts("1004,A,,TEA,,,700")).counts == (1, 0, 0, 0)
    assert desk.balances("1004") == [100]
    assert "wait for approval" in upload(desk, receipts("1004,B,,TEA,,,20001"), "purchases").text
