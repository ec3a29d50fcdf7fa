from services.base import clock
from tests.harness.desk import advance

PATH = "~/redemption-preference?type=VOUCHER"


def notifications(desk):
    return len(desk.sql("SELECT id FROM activities WHERE kind = 'notification'"))


def test_a_preference_is_set_replaced_read_and_removed(desk):
    advance(0)
    till, created = desk.till("1002"), clock.now()
    tiers = {"tiers": {"LOW": 500, "MID": 1000, "HIGH": 5000}}
    assert till.call("GET", PATH).body == {"preference": {}, "options": tiers}
    assert till.prefer(500, status="PAUSED")["status"] == "PAUSED"
    advance(5)

    replaced = till.prefer("1000").body
    assert replaced == {
        "redemptionType": "VOUCHER",
        "thresholdPoints": 1000,
        "tierLabel": "MID",
        "status": "ACTIVE",
        "createdAt": created,
        "updatedAt": created + 5,
    }
    assert till.call("GET", PATH)["preference"] == replaced
    untyped = till.call("DELETE", "~/redemption-preference")
    assert untyped.body["errorCode"] == "MISSING_REDEMPTION_TYPE"
    assert till.call("DELETE", PATH).status == 204
    assert till.call("DELETE", PATH).body["errorCode"] == "PREFERENCE_NOT_FOUND"


def test_a_threshold_notifies_once_until_the_balance_falls_below_it(desk):
    till = desk.till("1002")
    till.prefer(1000)
    seen = []
    for points in (399, 1, 50, -51, 1):
        till.reward(points)
        seen.append(notifications(desk))
    assert seen == [0, 1, 1, 1, 2]


def test_only_a_later_change_to_an_active_preference_notifies(desk):
    till = desk.till("1002")
    till.prefer(500, status="PAUSED")
    till.reward(1)
    till.prefer(500)
    assert notifications(desk) == 0
    till.reward(1)
    till.prefer(500)
    till.reward(1)
    assert notifications(desk) == 1


def test_while_the_feature_is_off_a_preference_is_kept_but_does_nothing(desk):
    till, console, page = desk.till("1002"), desk.console("cy"), desk.page_of("1002")
    till.prefer(1000)
    desk.configure(features={"redemption_preference": False})

    till.reward(400)

    assert notifications(desk) == 0
    shown = console.get(page)
    assert "notifies nobody" in shown.text and "Notify at" not in shown.text
    assert f"{page}/preference" not in shown.response.text
    assert console.get(f"{page}/preference").status >= 400
    assert "preference" not in console.get(desk.page_of("1003")).text
    desk.configure(features={"redemption_preference": True})
    assert till.call("GET", PATH)["preference"]["thresholdPoints"] == 1000
    till.reward(1)
    assert notifications(desk) == 1
