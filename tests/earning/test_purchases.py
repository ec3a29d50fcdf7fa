"""Purchases through the partner API."""

import pytest

from services.base import clock
from tests.earning.conftest import POINT_A_DOLLAR
from tests.harness.books import liability, on, report
from tests.harness.desk import advance, all_at_once

BASKET = [("TEA", 2, "12.50", "PANTRY"), ("CARD", 1, 50, "GIFT_CARD")]


def test_a_purchase_and_its_preview_answer_alike(desk, shop):
    bonus = {"kind": "BONUS", "points": 40, "categories": ["pantry"]}
    till = shop(POINT_A_DOLLAR, bonus, earning={"except_categories": ["gift_card"]})
    before = desk.ledger_state()
    previewed = till.buy(BASKET, route="~/purchases/preview", externalReferenceId=None)
    assert desk.ledger_state() == before

    bought = till.buy(BASKET)
    assert bought.body == previewed.body | {"transactionId": bought["transactionId"]}
    assert previewed.body == {
        "transactionId": None,
        "pointsEarned": 52,
        "rules": [
            {"id": 1, "name": "Rule 1", "points": 12},
            {"id": 2, "name": "Rule 2", "points": 40},
        ],
        "pointsBalance": 52,
        "availablePointsBalance": 52,
        "pendingUntil": None,
        "tier": "NONE",
        "redemptionTransactionId": None,
        "warnings": [],
    }
    assert [(each["type"], each["points"]) for each in till.history()] == [("PURCHASE", 52)]
    assert till.void(bought["transactionId"]).error == "Void transaction not allowed"


def test_a_purchase_that_earns_nothing_is_recorded_and_is_activity(shop):
    till = shop()
    assert till.buy("9.00", currency="eur")["warnings"] == [
        "No active earning rule has the currency EUR."
    ]
    assert [each["points"] for each in till.history()] == [0]
    assert till.call("GET", "~/balance")["lastActivityDate"] == clock.now()


def test_a_receipt_earns_once_whoever_the_member_is(desk, shop):
    till, receipt = shop(), {"externalReferenceId": "R-1", "storeId": "s1"}
    copies = all_at_once(*[lambda: till.buy(BASKET, **receipt)] * 4)
    assert len({each["transactionId"] for each in copies}) == 1
    assert sum("Idempotent-Replayed" in each.headers for each in copies) == 3

    desk.sql("UPDATE members SET status = 'suspended' WHERE loyalty_id = '1004'")
    respelt = [("card ", "1.0", "50.00", "gift_card"), ("TEA", 2, 12.5, "PANTRY")]
    again = till.buy(respelt, externalReferenceId=" R-1", storeId="S1", occurredAt=1, channel="APP")
    assert again.body == copies[0].body
    for different in (
        till.buy(BASKET[:1], **receipt),
        till.buy(BASKET, currency="CAD", **receipt),
        till.buy(BASKET, reservationToken="x", **receipt),
        desk.till("1003").buy(BASKET, **receipt),
    ):
        assert (different.status, different.body["errorCode"]) == (409, "DUPLICATE_REFERENCE")
    assert desk.till("1003").buy(BASKET, externalReferenceId="R-1", storeId="s2").status == 200


def test_one_receipt_for_two_members_at_once_pays_one(desk, shop):
    tills = [shop(), desk.till("2004")]
    answers = all_at_once(
        *(lambda till=till: till.buy(10, externalReferenceId="R") for till in tills)
    )
    assert sorted(each.status for each in answers) == [200, 409]
    assert sum(desk.balances("1004", "2004")) == 10


def test_a_limited_bonus_pays_once_in_its_period_even_in_a_race(desk, shop):
    till = shop({"kind": "BONUS", "points": 500, "times": 1, "every": "WEEK"})
    raced = all_at_once(*[lambda: till.buy(1)] * 4)
    assert sorted(each["pointsEarned"] for each in raced) == [0, 0, 0, 500]
    sunday, monday = (
        on(*moment) or clock.now() for moment in (("03-16", "23:59"), ("03-17", "00:00"))
    )
    till = desk.till("1004")
    assert [till.buy(1, occurredAt=each)["pointsEarned"] for each in (sunday, monday)] == [0, 500]

    till.give_back(max(raced, key=lambda each: each["pointsEarned"]))
    assert till.buy(1, occurredAt=sunday)["pointsEarned"] == 500


def test_points_pay_for_part_of_it_in_the_same_commit(desk, shop):
    till = shop(card="2001")
    token = till.reserve(1200)["reservationToken"]
    assert "more than the purchase" in till.buy("11.99", reservationToken=token).error
    assert "the purchase is in CAD" in till.buy(20, reservationToken=token, currency="CAD").error
    by_email = desk.till().serving("pia@example.com", "EMAIL")
    assert (
        by_email.buy(20, reservationToken=token).error == "Account is not eligible for redemption."
    )
    assert (
        desk.till("2002").buy(20, reservationToken=token).error == "Could not find the reservation."
    )

    previewed = till.buy(20, reservationToken=token, route="~/purchases/preview")
    bought = till.buy(20, reservationToken=token, externalReferenceId="R")
    for answer in (previewed, bought):
        assert [answer[n] for n in ("pointsEarned", "pointsBalance", "availablePointsBalance")] == [
            8,
            2408,
            2408,
        ]
    assert till.buy(20, reservationToken=token, externalReferenceId="R").body == bought.body
    assert till.buy(20, reservationToken=token).error == "Could not find the reservation."
    assert till.void(bought["redemptionTransactionId"]).error == "Void transaction not allowed"
    assert desk.balances("2001", "2002", "2003") == [2408, 1600, 800]


def test_the_clock_frees_pending_points(desk, shop):
    till = shop(earning={"pending_for": "30d"})
    bought = till.buy(900)
    assert (bought["pendingUntil"], bought["availablePointsBalance"]) == (
        clock.now() + 30 * clock.DAY,
        0,
    )
    till.reward(500)
    assert till.reserve(600).error == "Insufficient Funds."
    till.spend(500)
    assert till.call("GET", "~/balance")["pendingPoints"] == 900

    advance(30 * clock.DAY)
    assert desk.till("1004").points() == (900, 900)
    desk.till("1004").spend(600)
    assert [liability(desk, month)["Pending"] for month in ("2031-02", "2031-03", "2031-04")] == [
        "0",
        "900",
        "0",
    ]
    assert report(desk, "issuers", "2031-03")[0]["Given"] == "1400"


def test_a_purchase_is_judged_by_the_versions_in_force_when_it_occurred(desk, shop):
    till, before = shop(), clock.now()
    advance(1000)
    rule = desk.rule_api("getEarningRule/1").body
    assert desk.rule_api("updateEarningRule", rule | {"points": 3}).status == 200
    old = till.buy([("A", 2, 20)], occurredAt=before - clock.DAY)
    assert (old["pointsEarned"], till.buy(20)["pointsEarned"]) == (20, 60)
    assert till.give_back(old, ("A", 1))["pointsReversed"] == 10


@pytest.mark.engine("sqlite")
def test_bad_input_names_its_line_and_field_and_records_nothing(desk, shop):
    till, good = shop(), ("TEA", 1, "1.00")
    before = desk.ledger_state()
    for answer, said in [
        (till.buy([good, ("TEA", 1, "1.005")]), "lines.1.amount: Line 2: The amount has more than"),
        (till.buy([good, ("TEA", 1, -1)]), "lines.1.amount: Line 2"),
        (till.buy([("TEA", 0, 1)]), "lines.0.quantity"),
        (till.buy([("TEA", "0.0005", 1)]), "more than 3 decimals"),
        (till.buy([("TEA", True, 1)]), "lines.0.quantity must be a number"),
        (till.buy([("TEA", 1, "NaN")]), "lines.0.amount must be a number"),
        (till.buy([("TEA", 1, 1e30)]), "lines.0.amount"),
        (till.buy([(" ", 1, 1)]), "lines.0.sku is required"),
        (till.buy([]), "1 to 2,000 lines"),
        (till.buy([good] * 2001), "1 to 2,000 lines"),
        (till.buy([good], amount=1), "not both"),
        (till.buy(None), "lines or amount"),
        (till.buy(1, currency="XYZ"), "not an ISO 4217"),
        (till.buy(1, externalReferenceId="\u200b"), "externalReferenceId"),
        (till.buy(1, occurredAt=clock.now() + 301_000), "occurredAt"),
        (till.buy(1, occurredAt=clock.now() - 31 * clock.DAY), "older than 30 days"),
        (till.buy(1, occurredAt=2**53 - 1), "occurredAt"),
        (till.buy(1, businessUnit="MOON"), "MOON is not a valid business unit"),
        (till.buy(1, issuerId="AIR"), "Issuer does not take purchases"),
        (desk.till("1004", "airline").buy(1), "Issuer does not take purchases"),
        (desk.till("3002").buy(1), "Account is not active"),
        (till.buy(100_001), "Maximum allowed limit"),
    ]:
        assert answer.status == 400 and said in answer.error
    assert till.buy([("S" * 255, 1, 1, "C" * 255)] * 2000).status == 413
    assert desk.ledger_state() == before
    assert till.buy([("S" * 100, 1, 1)] * 2000)["pointsEarned"] == 2000
    assert desk.till("3001").buy(5)["pointsBalance"] == 905
