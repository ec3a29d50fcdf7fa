from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from services.base import calendar, clock
from services.base.actors import OPERATOR
from services.members import cards, profiles
from tests.harness.desk import advance, all_at_once

CREDIT = {"redemptionId": "STATEMENT_CREDIT", "fulfillmentEmailKey": "bank"}
GIFT = {"redeemerId": "CHARITY", "redemptionId": "GIFT"}


def worth(amount, currency="USD"):
    return {"amountIssued": {"amount": amount, "currency": {"currencyCode": currency}}}


def test_reward_reserve_and_redeem(desk):
    advance(0)
    till = desk.till().serving("1002", channel="POS")
    assert till.reward("400", unknownField=1)["message"] == "Thanks for shopping"

    held = till.reserve("700")
    assert (held["pointBalance"], held["availablePointBalance"]) == (1000, 300)
    assert held["value"] == {"amount": "7.00", "currency": "USD"}
    assert (held["reservationDuration"], held["expiresAt"]) == (7, clock.now() + 7 * clock.DAY)
    assert held["sessionId"] == till.session
    assert "household" not in held.body

    redeemed = till.redeem(held["reservationToken"], externalReferenceId="R-1")
    assert till.points() == (300, 300)
    assert till.call("GET", "~/balance")["lastActivityDate"] == clock.now()
    assert till.history()[0] == {
        "transactionId": redeemed["transactionId"],
        "type": "ADHOC_REDEEM",
        "points": -700,
        "timestamp": clock.now(),
        "businessUnit": "GROCERY",
        "channel": "POS",
        "externalReferenceId": "R-1",
        "originalTransactionId": None,
    }


def test_twenty_simultaneous_reservations_let_exactly_six_through(desk):
    till = desk.till("1003")
    answers = all_at_once(*[lambda: till.reserve(500)] * 20)

    assert sorted(answer.status for answer in answers) == [200] * 6 + [400] * 14
    assert till.points() == (3000, 0)


def test_a_reservation_ends_once_when_redeem_and_cancel_race(desk):
    till, spent = desk.till("001001"), 0
    for _ in range(8):
        token = till.reserve(500)["reservationToken"]
        redeemed, cancelled = all_at_once(
            lambda t=token: till.redeem(t), lambda t=token: till.cancel(t)
        )
        assert sorted([redeemed.status, cancelled.status]) == [200, 400]
        spent += 500 * (redeemed.status == 200)
    assert till.points() == (12000 - spent, 12000 - spent)


def test_a_lapsed_hold_is_gone_at_once_and_frees_its_points_once(desk):
    advance(0)
    till = desk.till("1002")
    held = till.reserve(500, **GIFT)
    assert held["reservationDuration"] == 15 / (24 * 60)
    advance(15 * clock.MINUTE - 1)
    assert till.points() == (600, 100)
    advance(1)

    assert till.cancel(held["reservationToken"]).error == "Could not find the reservation."
    assert "expired" in till.redeem(held["reservationToken"]).body["detail"]
    assert till.points() == (600, 600)


def test_cancelling_twice_gives_the_same_answer(desk):
    till = desk.till("1002")
    token = till.reserve(500)["reservationToken"]
    expected = {"status": "CANCELLED", "reservationToken": token, "sessionId": till.session}

    assert till.cancel(token).body == till.cancel(token).body == expected
    assert till.redeem(token).error == "Could not find the reservation."
    assert till.points() == (600, 600)


def test_a_redemption_voided_twice_returns_its_recorded_points_once(desk):
    till = desk.till("1002")
    spent = till.spend(500)
    desk.edit_rule(1, numberOfPoints=1000, minimumRedeemablePoints=1000)

    answers = all_at_once(lambda: till.void(spent), lambda: till.void(spent))

    assert sorted(answer.status for answer in answers) == [200, 400]
    assert till.points() == (600, 600)


@pytest.mark.parametrize(
    ("amount", "currency", "value"),
    [("0.07", "USD", "49.00"), ("3", "JPY", "2100"), ("0.001", "KWD", "0.700")],
)
def test_value_is_exact_in_the_currency(desk, amount, currency, value):
    desk.edit_rule(1, **worth(amount, currency))
    assert desk.till("001001").reserve(700)["value"] == {"amount": value, "currency": currency}


def test_a_reservation_keeps_the_value_that_it_was_made_with(desk):
    till = desk.till("001001")
    token = till.reserve(500)["reservationToken"]
    desk.edit_rule(1, minimumRedeemablePoints=9000, **worth("0.50"))

    assert till.redeem(token).status == 200
    assert desk.sql("SELECT value_minor FROM entries WHERE points < 0") == [(500,)]


def test_each_locale_has_its_own_words_and_numbers(desk):
    messages = desk.till("001001").reserve(1500)["messages"]
    prompts = {locale: " ".join(lines["promptText"].split()) for locale, lines in messages.items()}

    assert prompts == {
        "en-US": "Redeem 1,500 points for $15.00?",
        "en-CA": "Redeem 1,500 points for US$15.00?",
        "fr-CA": "Échanger 1 500 points contre 15,00 $ US?",
    }


def test_a_catalogue_total_is_excused_the_multiple_and_valued_pro_rata(desk):
    desk.edit_rule(1, numberOfPoints=100, offsetRedeemablePoints=100, **worth("0.33"))
    till, caps = desk.till("001001"), [{"id": "CAP", "quantity": "3"}]

    held = till.reserve(None, catalogueItems=caps)
    assert (held["value"]["amount"], held["warnings"]) == ("7.67", [])
    assert held["catalogueItemsData"] == [
        {
            "catalogueItemId": "CAP",
            "catalogueItemName": "Wool cap",
            "quantity": 3,
            "pointsAmount": 775,
            "totalPointsAmount": 2325,
        }
    ]
    assert till.reserve(2350, catalogueItems=caps).error == "Invalid tier amount."
    assert len(till.reserve(2400, catalogueItems=caps, fulfillmentEmailKey="x")["warnings"]) == 2


def test_a_tier_uses_its_own_rule_or_else_the_general_one(desk):
    general = desk.rule_api("getRedemptionRule/1").body
    desk.rule_api(
        "addRedemptionRule", general | worth("0.02") | {"loyaltyTierLevel": {"name": "TIER1"}}
    )

    assert desk.till("1002").reserve(500)["value"]["amount"] == "10.00"
    assert desk.till("1003").reserve(500)["value"]["amount"] == "5.00"


@pytest.mark.parametrize("day", [(2031, 6, 1), (2031, 3, 9), (2031, 11, 2)])
def test_the_daily_cap_turns_over_at_local_midnight(desk, day):
    def reserve_at(*moment):
        clock.stop_at(calendar.to_instant(datetime(*moment, tzinfo=ZoneInfo("America/Toronto"))))
        return desk.till("001001").reserve(2000, **CREDIT).status

    assert reserve_at(*day, 0, 0) == 200
    assert reserve_at(*day, 23, 59, 59, 999000) == 400
    assert reserve_at(day[0], day[1], day[2] + 1) == 200


def test_the_daily_cap_counts_only_what_stands(desk):
    advance(0)
    till = desk.till("001001")
    till.cancel(till.reserve(2000, **CREDIT)["reservationToken"])
    till.void(till.spend(2000, **CREDIT))
    till.spend(1500, **CREDIT)

    assert "1,500 already used" in till.reserve(502, **CREDIT).body["detail"]
    assert till.reserve(500, **CREDIT).status == 200


def test_the_allowance_counts_open_reservations(desk):
    till = desk.till("001001")
    token = till.reserve(9600)["reservationToken"]
    assert till.reserve(500).error == "Reservation allowance exceeded"
    till.redeem(token)
    assert till.reserve(500).status == 200


def test_a_block_after_reserving_refuses_and_leaves_the_reservation_open(desk):
    till, contributor = desk.till("2001"), desk.member("2003")
    token = till.reserve(3000)["reservationToken"]
    with desk.context():
        profiles.set_fraud_block(contributor.id, True, OPERATOR, "Suspicious")
    assert contributor.account_id in till.redeem(token).error

    with desk.context():
        profiles.set_fraud_block(contributor.id, False, OPERATOR, "Cleared")
    assert till.redeem(token).status == 200


def test_a_replaced_card_finds_the_member_and_earns_but_cannot_spend(desk):
    member = desk.member("1003")
    with desk.context():
        cards.replace(member.id, "1003", "lost_or_stolen", "9003", OPERATOR, "Stolen")
    thief, owner = desk.till("1003"), desk.till("9003")

    assert thief.reward(10).status == 200
    assert "lost or stolen" in thief.reserve(500).body["detail"]
    token = owner.reserve(500)["reservationToken"]
    assert (thief.redeem(token).status, owner.redeem(token).status) == (400, 200)


def test_a_retired_business_unit_still_completes_its_reservations(desk):
    general = desk.rule_api("getRedemptionRule/1").body
    desk.rule_api("addRedemptionRule", general | {"merchantId": 2})
    till = desk.till("1003")
    token = till.reserve(500, businessUnit="FUEL")["reservationToken"]
    desk.configure(business_units=[{"name": "GROCERY", "merchant_id": 1}], issuers=[], redeemers=[])

    assert till.reserve(500, businessUnit="FUEL").body["errorCode"] == "INVALID_BUSINESS_UNIT"
    assert till.redeem(token, businessUnit="FUEL").status == 200


def test_history_pages_and_filters_by_time(desk):
    advance(0)
    till, start = desk.till("1004"), clock.now()
    for points in range(1, 6):
        advance(1000 * (points != 3))  # two share an instant
        till.reward(points)

    first = till.history("limit=3")
    rest = till.history(f"transactionId={first[-1]['transactionId']}")
    between = till.history(f"from={start + 3000}&to={start + 2000}")

    assert [each["points"] for each in first + rest] == [5, 4, 3, 2, 1]
    assert [each["points"] for each in between] == [4, 3, 2]
    assert "limit" in till.call("GET", "~/transactions/history/v2?limit=151").error
