import json
from functools import partial

import pytest

from services.base import clock
from tests.harness.books import on
from tests.harness.desk import all_at_once
from tests.vouchers.steps import buy, exchange, held, look_up, offer, refusal, use

on_sqlite = pytest.mark.engine("sqlite")
BARRED = "Based on the user and account status, user is not eligible for redemption."


def test_points_buy_a_voucher_with_no_rule_and_a_retry_buys_no_other(desk):
    on("03-10")
    offer(desk, five={"business_unit": "FUEL"})
    desk.run("webhook", "add", "http://127.0.0.1:9/unused", "--all-events")
    till = desk.till("1003")
    five = {"voucherDefinitionId": "FIVE", "definitionName": "Five off", "businessUnit": "FUEL"}
    five["value"] = {"amount": "5.00", "currency": "USD"}
    listed = till.call("GET", "~/voucher-definitions?businessUnit=FUEL")
    assert listed.body == [five | {"pointValue": 500}]

    first, again = (exchange(till, businessUnit="FUEL", key="k") for _ in range(2))

    assert (first["pointsRedeemed"], first["remainingPointBalance"]) == (500, 2500)
    assert (again.body, again.headers["Idempotent-Replayed"]) == (first.body, "true")
    [voucher] = first["advice"]["voucher"]["applied"]
    code = voucher["issuanceCode"]
    dates = {"issuedDateEpoch": clock.now(), "expiryDateEpoch": clock.now() + 30 * clock.DAY}
    assert voucher == five | dates | {"issuanceCode": code, "status": "AVAILABLE"}
    assert held(till) == [voucher]
    assert [till.history()[0][name] for name in ("type", "points")] == ["ADHOC_REDEEM", -500]
    [[event]] = desk.sql("SELECT body FROM deliveries WHERE type = 'VOUCHER_ISSUED'")
    assert json.loads(event)["data"]["transactionId"] == first["transactionId"]
    assert code not in event


@on_sqlite
def test_an_exchange_has_the_checks_of_a_reservation(desk):
    offer(desk, twelve={"tiers": ["TIER1"]})
    ida, airline = desk.till("1003"), desk.till("1003", "airline")
    by_email = desk.till().serving("ida@example.com", "EMAIL")
    before = desk.ledger_state()

    assert exchange(by_email).error == "Account is not eligible for redemption."
    assert {exchange(desk.till(card)).error for card in ("3001", "3002", "3003")} == {BARRED}
    assert refusal(exchange(desk.till("3004"))) == (400, "FAILED_REDEMPTION")
    assert refusal(exchange(ida, businessUnit="MARS")) == (400, "INVALID_BUSINESS_UNIT")
    assert exchange(ida, None).error.startswith("voucherDefinitionId is mandatory")
    unknown = [exchange(ida, "TEN"), exchange(ida, businessUnit="FUEL"), exchange(airline)]
    unknown.append(exchange(ida, "TWELVE"))
    assert set(map(refusal, unknown)) == {(404, "VOUCHER_DEFINITION_NOT_FOUND")}
    tills = (airline, ida, desk.till("1002"))
    assert [len(each.call("GET", "~/voucher-definitions").body) for each in tills] == [0, 1, 2]
    assert desk.ledger_state() == before

    ida.reserve(2600)
    short = exchange(ida)
    assert refusal(short) == (409, "INSUFFICIENT_POINTS")
    assert (short.body["requiredPoints"], short.body["availablePointBalance"]) == (500, 400)
    desk.configure(features={"adhoc_redemption": False})
    assert exchange(desk.till("1002")).error == "Adhoc Redemption feature is not enabled."


def test_a_household_pays_in_proportion_and_a_void_pays_each_back(desk):
    offer(desk)
    pia, cards = desk.till("2001"), ("2001", "2002", "2003")
    code, bought = buy(pia)
    assert desk.balances(*cards) == [2750, 1833, 917]
    assert refusal(exchange(desk.till("2004"))) == (409, "INSUFFICIENT_POINTS")
    assert held(desk.till("2002")) == []

    pia.void(bought)["transactionId"]

    assert desk.balances(*cards) == [3000, 2000, 1000]
    assert look_up(pia, code)["status"] == "CANCELLED"
    assert refusal(use(pia, code)) == (409, "VOUCHER_NOT_AVAILABLE")
    assert pia.void(bought).error == "Original transaction was already voided"


def test_the_daily_limit_holds_in_a_race_and_is_apart_from_the_rules_caps(desk):
    on("03-10", "23:30")
    offer(desk, five={"per_day": 2})
    desk.edit_rule(1, maxPointsPerDay=500)
    till = desk.till("001001")

    answers = all_at_once(*[partial(exchange, till)] * 4)

    over = (409, "REDEMPTION_LIMIT_EXCEEDED")
    assert sorted(map(refusal, answers)) == [(200, None), (200, None), over, over]
    assert till.reserve(500).status == 200
    till.void(next(each for each in answers if each.status == 200)["transactionId"])
    assert [refusal(exchange(till)) for _ in range(2)] == [(200, None), over]
    on("03-11", "00:00")
    assert exchange(desk.till("001001")).status == 200


@on_sqlite
def test_only_a_session_that_could_redeem_gets_codes(desk):
    offer(desk)
    (older, _), (newer, _) = (buy(desk.till("1003")) for _ in range(2))
    use(desk.till(), older)
    desk.console("cy").send(
        f"{desk.page_of('1003')}/replace-card", new_card="9999", reason="Stolen"
    )

    def codes(till, query=""):
        return [each["issuanceCode"] for each in held(till, query)]

    assert codes(ida := desk.till("9999")) == [newer, older]
    assert (codes(ida, "?status=REDEEMED"), codes(ida, "?status=EXPIRED")) == ([older], [])
    assert ida.call("GET", "~/issuances?status=SPENT").error == (
        "status must be AVAILABLE, REDEEMED, EXPIRED or CANCELLED."
    )
    assert codes(desk.till().serving("ida@example.com", "EMAIL")) == [None, None]
    assert codes(desk.till("1003")) == [None, None]
    assert codes(desk.till("9999", "airline")) == []
    assert exchange(ida, key="k").status == 200
    replay = exchange(desk.till().serving("ida@example.com", "EMAIL"), key="k")
    assert replay.error == "Account is not eligible for redemption."
