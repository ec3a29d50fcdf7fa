"""Tiers that members earn, and tiers that they are granted."""

import json

from services.base.actors import OPERATOR
from services.setup import changes
from tests.earning.conftest import POINT_A_DOLLAR
from tests.harness.books import on, rows_of

BY_SPEND = {
    "basis": "SPEND",
    "currency": "USD",
    "period": "QUARTER",
    "thresholds": {"TIER1": 100, "TIER2": 500},
}


def tier_on(desk, day, card="1004", time="12:00"):
    on(day, time)
    return list(desk.till(card).call("GET", "~/tier").body.values())


def test_a_tier_starts_at_once_and_lasts_to_the_end_of_the_next_period(desk, shop):
    for_turquoise = {"kind": "MULTIPLIER", "multiplier": "2", "tiers": ["TIER1"]}
    till = shop(POINT_A_DOLLAR, for_turquoise, tiering=BY_SPEND, earning={"except_skus": ["GIFT"]})
    desk.run("expire")
    desk.run("webhook", "add", "http://127.0.0.1:9/", "--event", "TIER_CHANGED")
    till.buy([("TEA", 1, "99.99"), ("GIFT", 1, 500)])
    assert tier_on(desk, "03-10") == ["NONE", None, "99.99", "TIER1", "0.01"]
    reaching, after = till.buy(10), till.buy(10)
    assert (reaching["pointsEarned"], reaching["tier"], after["pointsEarned"]) == (10, "TIER1", 20)

    assert tier_on(desk, "06-30", time="23:59") == [
        "TIER1",
        "2031-06-30",
        "0.00",
        "TIER2",
        "500.00",
    ]
    assert tier_on(desk, "07-01", time="00:00")[:2] == ["NONE", None]
    desk.run("expire"), desk.run("expire")
    events = [
        json.loads(body)["data"] for [body] in desk.sql("SELECT body FROM deliveries ORDER BY id")
    ]
    assert [(each["previousTier"], each["tier"]) for each in events] == [
        ("NONE", "TIER1"),
        ("TIER1", "NONE"),
    ]


def test_a_return_comes_off_its_purchases_period_and_sums_are_exact(desk, shop):
    till = shop(tiering=BY_SPEND)
    thirds = [till.buy([("A", 3, 50)]) for _ in range(3)]
    on("04-02")
    for each in thirds:
        desk.till("1004").give_back(each, ("A", 1))
    assert tier_on(desk, "04-02")[:3] == ["TIER1", "2031-06-30", "0.00"]  # three times 33⅓
    desk.till("1004").give_back(thirds[0], amount="0.01")
    assert tier_on(desk, "04-02")[0] == "NONE"


def test_tiers_by_points_count_the_history_that_is_there(desk, shop):
    till = shop()
    till.buy(60), till.reward(900), till.spend(500)
    welcome = {"rewardId": "WELCOME"}
    till.void(till.reward(300, **welcome)["transactionId"])
    (
        till.reward(70, externalReferenceId="W", **welcome),
        till.reward(-20, externalReferenceId="W", **welcome),
    )
    till.reward(-5, **welcome)
    assert tier_on(desk, "03-10") == ["NONE", None, None, None, None]

    with desk.context():
        tiering = {"basis": "POINTS", "period": "EVER", "thresholds": {"TIER1": 100, "TIER2": 500}}
        changes.edit(lambda document: document.update(tiering=tiering), OPERATOR)
    assert tier_on(desk, "2040-01-01") == ["TIER1", None, 105, "TIER2", 395]


def test_a_member_has_the_higher_of_the_earned_and_the_granted(desk, shop):
    till = shop(card="1002", tiering=BY_SPEND)
    assert tier_on(desk, "03-10", "1002") == ["TIER1", None, "0.00", "TIER2", "500.00"]
    till.buy(500)
    assert tier_on(desk, "03-10", "1002") == ["TIER2", "2031-06-30", "500.00", None, None]
    exported = {row["loyalty_id"]: row for row in rows_of(desk.run("export", "members").stdout)}
    assert (exported["1002"]["tier"], exported["1002"]["current_tier"]) == ("TIER1", "TIER2")

    desk.sql(
        "UPDATE members SET tier = 'STAFF', tier_until = '2031-03-31' WHERE loyalty_id = '1002'"
    )
    assert tier_on(desk, "03-31", "1002")[:2] == ["STAFF", "2031-03-31"]
    assert tier_on(desk, "04-01", "1002")[:2] == ["TIER2", "2031-06-30"]


def test_redemption_rules_use_the_earned_tier(desk, shop):
    till = shop(card="1003", tiering=BY_SPEND)
    rule = desk.rule_api("getRedemptionRule/1").body
    dearer = {
        "loyaltyTierLevel": {"name": "TIER1"},
        "amountIssued": rule["amountIssued"] | {"amount": 2},
    }
    desk.rule_api("addRedemptionRule", rule | dearer)
    till.buy(100)
    assert till.reserve(500)["value"]["amount"] == "1000.00"
