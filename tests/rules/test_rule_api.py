import base64

from services.base import clock
from tests.harness.desk import PASSWORD, advance, all_at_once
from tests.harness.till import over_http

DISABLED = {"redemptionRuleStatus": {"name": "DISABLED"}}


def refusal(answer):
    message = answer.body["message"]
    assert (message["code"], message["type"]) == (str(answer.status), {"name": "ERROR"})
    return answer.status, message["description"]


def bad_fields(answer):
    assert refusal(answer) == (400, "REDEMPTION_RULE_INVALID")
    return {each["name"] for each in answer.body["message"]["parameters"]}


def rule(desk, rule_id=1):
    return desk.rule_api(f"getRedemptionRule/{rule_id}").body


def test_an_update_answers_in_the_published_shape(desk):
    advance(1000)
    stored = rule(desk)
    answer = desk.edit_rule(
        1,
        numberOfPoints="2",
        lastModifiedUserId="642",
        createdUserId=9,
        createdDateTime=1,
        amountIssued={"amount": "0.030", "currency": {"currencyCode": "USD", "id": 77}},
        loyaltyTierLevel={"nickname": "None", "name": "TIER1"},
        maxRedeemablePointsRadioButton="MAX_REDEEMABLE_POINTS_PER_TXN",
    )
    assert answer.body == {
        "id": 1,
        "createdDateTime": stored["createdDateTime"],
        "lastUpdatedDateTime": clock.now(),
        "lockedDateTime": None,
        "lockedByUserId": None,
        "createdUserId": None,
        "createdUserName": None,
        "lastModifiedUserId": desk.actor("mia").user_id,
        "numberOfPoints": 2,
        "amountIssued": {
            "amount": 0.03,
            "currency": {
                "id": 1,
                "currencyCode": "USD",
                "currencyText": "United States Dollar",
                "currencySymbol": "$",
                "fractionalUnit": "Cent",
                "numOfDecimalPlaces": "2",
                "supportedByVisaCheckout": True,
                "createdDateTime": 1733858673000,
                "isoNumericCode": "840",
                "isoCountryCode": "840",
            },
        },
        "minimumRedeemablePoints": 500,
        "maximumRedeemablePointsPerTxn": None,
        "maximumRedeemablePointsPerDay": None,
        "offsetRedeemablePoints": None,
        "redemptionCategory": {"value": "Default", "name": "DEFAULT"},
        "redemptionRuleStatus": {"value": "Active", "name": "ACTIVE"},
        "loyaltyTierLevel": {"nickname": "Turquoise", "name": "TIER1"},
        "description": None,
        "merchantId": 1,
        "message": {
            "code": "39",
            "type": {"name": "SUCCESS"},
            "include_i_icon": False,
            "description": "REDEMPTION_RULE_MODIFICATION_SUCCESS",
            "parameters": None,
        },
    }
    assert desk.audited("rule.changed") == ["mia"]


def test_add_list_and_change_status(desk):
    assert refusal(desk.rule_api("addRedemptionRule", rule(desk))) == (
        409,
        "REDEMPTION_RULE_CONFLICT",
    )
    added = desk.rule_api("addRedemptionRule", rule(desk) | DISABLED)
    assert (added["id"], added["createdUserName"], added["message"]["code"]) == (4, "mia", "1001")

    activate = {"id": 4, "redemptionRuleStatus": {"name": "ACTIVE"}, "numberOfPoints": "junk"}
    assert desk.rule_api("updateRedemptionRuleStatus", activate).status == 409
    desk.rule_api("updateRedemptionRuleStatus", {"id": "1"} | DISABLED)
    assert desk.rule_api("updateRedemptionRuleStatus", activate)["message"]["code"] == "39"
    listed = desk.rule_api("loyaltyRedemptionRules/", user="aud")
    assert listed["recordCount"] == len(listed["records"]) == 4


def test_who_may_call(desk):
    basic = "Basic " + base64.b64encode(f"cy:{PASSWORD}".encode()).decode()
    for header, status in ((basic, 200), ("", 401), ("Bearer x", 401), ("é", 401), ("/w==", 401)):
        headers = {"Authorization": header}
        assert desk.send("GET", "/ui/v1/getRedemptionRule/1", headers=headers).status == status
    wrong = desk.rule_api("getRedemptionRule/1", password="wrong")
    assert refusal(wrong) == (401, "AUTHENTICATION_FAILED")
    for route in ("add", "update", "lock", "unlock"):
        answer = desk.rule_api(f"{route}RedemptionRule", rule(desk), "cy")
        assert refusal(answer) == (403, "PERMISSION_DENIED")
    for rule_id in ("99", "x", "9" * 30):
        answer = desk.rule_api(f"getRedemptionRule/{rule_id}")
        assert refusal(answer) == (404, "REDEMPTION_RULE_NOT_FOUND")


def test_each_bad_field_is_named(desk):
    def worth(amount, code="USD"):
        return {"amountIssued": {"amount": amount, "currency": {"currencyCode": code}}}

    per_txn, per_day = "maximumRedeemablePointsPerTxn", "maximumRedeemablePointsPerDay"
    radio = "maxRedeemablePointsRadioButton"
    before = rule(desk)
    for change, names in [
        ({"numberOfPoints": 0, "merchantId": 9}, {"numberOfPoints", "merchantId"}),
        ({"numberOfPoints": True, "loyaltyTierLevel": "x"}, {"numberOfPoints", "loyaltyTierLevel"}),
        ({"numberOfPoints": 10**30, "description": 5}, {"numberOfPoints", "description"}),
        *((worth(bad), {"amountIssued"}) for bad in ("0.001", 0, "NaN", 1e300, True, "1,50")),
        (worth("0.5", "JPY"), {"amountIssued"}),
        (worth("1", "XXX"), {"amountIssued"}),
        ({per_txn: 499}, {per_txn}),
        ({per_txn: 900, per_day: 800}, {per_day}),
        ({per_day: 800, radio: "MAX_REDEEMABLE_POINTS_PER_TXN"}, {per_day}),
        ({radio: "BOTH"}, {radio}),
        (
            {"numberOfPoints": 3, "offsetRedeemablePoints": 100},
            {"offsetRedeemablePoints", "minimumRedeemablePoints"},
        ),
        ({"description": "x" * 2001}, {"description"}),
        ({"id": None}, {"id"}),
    ]:
        assert bad_fields(desk.edit_rule(1, **change)) == names, change
    assert rule(desk) == before


def test_a_lock_keeps_others_out_until_it_lapses(desk):
    advance(0)
    before = rule(desk)
    locked = desk.rule_api("lockRedemptionRule", {"id": 1})
    assert (locked["lockedByUserId"], locked["lockedDateTime"]) == (
        desk.actor("mia").user_id,
        clock.now(),
    )
    assert locked["lastUpdatedDateTime"] == before["lastUpdatedDateTime"]
    advance(10 * clock.MINUTE)
    desk.rule_api("lockRedemptionRule", {"id": 1})
    advance(10 * clock.MINUTE)

    for route in (
        "lockRedemptionRule",
        "unlockRedemptionRule",
        "updateRedemptionRule",
        "updateRedemptionRuleStatus",
    ):
        assert refusal(desk.rule_api(route, before, "max")) == (423, "REDEMPTION_RULE_LOCKED")
    advance(5 * clock.MINUTE)
    assert rule(desk)["lockedByUserId"] is None
    assert desk.rule_api("lockRedemptionRule", {"id": 1}, "max").status == 200
    assert desk.edit_rule(1, "max", description="Saved")["lockedByUserId"] is None


def test_one_of_two_simultaneous_lockers_or_savers_wins(desk):
    before = rule(desk)
    for route, losing in (("updateRedemptionRule", 409), ("lockRedemptionRule", 423)):
        answers = all_at_once(
            *(
                lambda u=user, r=route: desk.rule_api(r, before | {"description": u}, u)
                for user in ("mia", "max")
            )
        )
        assert sorted(answer.status for answer in answers) == [200, losing]


def test_a_stale_save_is_refused_unless_it_changes_nothing(desk):
    advance(0)
    edit = rule(desk) | {"minimumRedeemablePoints": 600}
    first, retry = (desk.rule_api("updateRedemptionRule", edit) for _ in range(2))
    assert first.body == retry.body

    edit["minimumRedeemablePoints"] = 700
    assert refusal(desk.rule_api("updateRedemptionRule", edit)) == (409, "REDEMPTION_RULE_STALE")
    unchecked = desk.rule_api("updateRedemptionRule", edit | {"lastUpdatedDateTime": None})
    assert unchecked["lastUpdatedDateTime"] > first["lastUpdatedDateTime"]


def test_with_approvals_on_a_write_becomes_a_proposal(desk):
    desk.configure(approvals={"rule_changes": True})
    for minimum in (600, 700):  # its author may replace it
        proposed = desk.edit_rule(1, minimumRedeemablePoints=minimum)
        assert (proposed.status, proposed["message"]["code"]) == (202, "1002")
        assert proposed["minimumRedeemablePoints"] == 500
    theirs = desk.edit_rule(1, "max", description="x")
    assert refusal(theirs) == (409, "REDEMPTION_RULE_CHANGE_PENDING")

    added = desk.rule_api("addRedemptionRule", rule(desk) | {"merchantId": 2})
    assert (added.status, added["redemptionRuleStatus"]["name"]) == (202, "DISABLED")


def test_a_changed_minimum_binds_the_next_reservation_on_every_worker(desk):
    with desk.serve("--workers", 3) as server:
        till = desk.till("001001", send=over_http(server.url))
        for minimum, status in ((600, 400), (500, 200), (501, 400)):
            desk.edit_rule(1, minimumRedeemablePoints=minimum)
            answers = all_at_once(*[lambda: till.reserve(500)] * 12)
            assert {answer.status for answer in answers} == {status}
