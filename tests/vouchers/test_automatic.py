import pytest

from services.base import clock
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import load, on
from tests.harness.desk import advance
from tests.vouchers.steps import buy, held, offer

on_sqlite = pytest.mark.engine("sqlite")
A_POINT_A_DOLLAR = {"id": 1, "name": "Base", "kind": "SPEND", "currency": "USD"}
A_POINT_A_DOLLAR |= {"points": 1, "per": "1.00"}
SHOP = {"id": "SHOP", "purchases": True, "rewards": [{"id": "PURCHASE", "message": "Thanks"}]}


@pytest.fixture
def nil(desk):
    """A member with no points, who has chosen the threshold of the automatic voucher."""
    on("03-10")
    offer(desk)
    desk.configure(earning_rules=[A_POINT_A_DOLLAR], issuers=[SHOP])
    till = desk.till("1004")
    till.prefer(1000)
    return till


def state(till):
    return till.points()[0], len(held(till, "?status=AVAILABLE"))


def notified(desk):
    return len(desk.sql("SELECT id FROM activities WHERE kind = 'notification'"))


def test_each_credit_that_reaches_the_threshold_buys_one(desk, nil):
    for points, expected in [(999, (999, 0)), (1, (0, 1)), (2500, (1500, 2)), (1, (501, 3))]:
        nil.reward(points, externalReferenceId=str(expected))
        nil.reward(points, externalReferenceId=str(expected))
        assert state(nil) == expected
    assert notified(desk) == 2
    assert desk.sql("SELECT DISTINCT partner_id FROM transactions WHERE type = 'ADHOC_REDEEM'") == [
        (None,)
    ]


def test_a_purchase_and_its_preview_state_the_balance_after_it(nil):
    preview = nil.buy("1200.00", route="~/purchases/preview")
    assert state(nil) == (0, 0)
    purchase = nil.buy("1200.00")

    for answer in (preview, purchase):
        assert (answer["pointsBalance"], answer["availablePointsBalance"]) == (200, 200)
    assert state(nil) == (200, 1)
    assert nil.give_back(purchase)["pointsOwed"] == 1000
    nil.reward(1500)  # which repays the debt first
    assert state(nil) == (500, 1)


@on_sqlite
def test_pending_and_held_points_wait_for_a_later_credit(desk, nil):
    desk.configure(earning={"pending_for": "1m"})
    nil.buy("1000.00")
    assert (state(nil), notified(desk)) == ((1000, 0), 1)
    advance(clock.MINUTE)
    token = nil.reserve(500)["reservationToken"]
    nil.reward(1)
    nil.cancel(token)
    nil.reward(-1)
    assert state(nil) == (1000, 0)
    nil.reward(1)
    assert state(nil) == (1, 1)


@on_sqlite
def test_only_a_member_who_could_buy_it_alone_gets_one(desk, nil):
    def after_reward(card, points=1000):
        (till := desk.till(card)).prefer(1000)
        till.reward(points)["transactionId"]
        return len(held(till))

    assert (after_reward("3003"), after_reward("3004"), notified(desk)) == (0, 0, 2)
    assert (after_reward("2001", 1), desk.balances("2001", "2002")) == (1, [2001, 2000])
    offer(desk, twelve={"tiers": ["TIER1"], "per_day": 1})
    assert [after_reward(card) for card in ("1003", "1002", "1002")] == [0, 1, 1]
    offer(desk, twelve={"automatic": False})
    assert after_reward("1003") == 0

    offer(desk)
    for feature in ("adhoc_redemption", "redemption_preference"):
        desk.configure(features={feature: False})
        nil.reward(1000)
        desk.configure(features={feature: True})
    nil.prefer(1000, status="PAUSED")
    nil.reward(1000)
    assert state(nil) == (3000, 0)


@on_sqlite
@pytest.mark.parametrize("code", ["PURCHASE", "WELCOME"], ids=["plain", "qualifying"])
def test_a_tier_that_the_clock_has_ended_buys_none(desk, code):
    on("03-10")
    tiering = {"basis": "POINTS", "period": "MONTH", "thresholds": {"TIER1": 900}}
    give_rules(desk, POINT_A_DOLLAR, tiering=tiering)
    offer(desk, twelve={"tiers": ["TIER1"]})
    assert desk.till("1003").buy("900.00")["tier"] == "TIER1"
    for day, time, expected in [("04-30", "23:59", (2901, 1)), ("05-01", "00:00", (2902, 1))]:
        on(day, time)
        (till := desk.till("1003")).prefer(1000)
        till.reward(1, rewardId=code if day == "05-01" else "PURCHASE")
        assert state(till) == expected


@on_sqlite
def test_a_void_can_buy_one_unless_it_cancels_one(desk, nil):
    mistake = nil.reward(900)["transactionId"]
    _, by_hand = buy(nil)
    nil.reward(200)
    nil.void(by_hand)
    assert state(nil) == (100, 1)
    assert nil.void(mistake).error == "Insufficient Funds."

    [[automatic]] = desk.sql("SELECT transaction_id FROM vouchers WHERE is_automatic")
    desk.console("cy").send(f"/transactions/{automatic}/void", reason="Rewarded by mistake")

    assert state(nil) == (1100, 0)
    nil.void(mistake)
    assert state(nil) == (200, 0)


def test_a_list_buys_them_but_its_preview_and_its_undo_do_not(desk, nil):
    offer(desk, twelve={"per_day": 2})
    rows = [f"1004,{points},GROCERY,SHOP,PURCHASE" for points in (1100, 1200, 1300, -1500)]
    text = "\n".join(["loyalty_id,points,business_unit,issuer_id,reward_id", *rows])
    load(desk, "rewards", text, "--dry-run")
    assert state(nil) == (0, 0)
    load(desk, "rewards", text)
    assert state(nil) == (100, 2)

    offer(desk)
    desk.run("import", "undo", desk.sql("SELECT max(id) FROM imports")[0][0])
    assert state(nil) == (0, 2)
