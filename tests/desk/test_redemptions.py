"""A rep redeems for a member."""

import json

import pytest

from tests.desk.steps import Staff, give_tier_a_rate, latest
from tests.harness.books import on, report
from tests.harness.desk import all_at_once

CAP = json.dumps(["STORES", "CAP"])
CREDIT = json.dumps(["GROCERY", "STORES", "STATEMENT_CREDIT"])
GIFT = json.dumps(["GROCERY", "CHARITY", "GIFT"])


def paid_out(desk):
    lines = report(desk, "redeemers", "2031-03")
    return [(line["Redeemer"], line["Net points"], line["Net value"]) for line in lines]


def test_a_households_redemption_is_booked_once_and_can_be_voided(desk):
    on("03-01")
    rep = Staff(desk, "cy")
    shown = rep.redeem("2002", item=CAP, quantity="2")
    assert "Redeem 1,550 points for $15.50" in shown.text and paid_out(desk) == []

    for page in all_at_once(shown.submit, shown.submit):
        assert "Redeemed 1,550 points: Wool cap" in page.text and "$15.50, at Grocery" in page.text
    assert "$5.17 towards the household's 1,550 points" in page.text
    assert desk.balances("2001", "2002", "2003") == [2225, 1483, 742]
    assert paid_out(desk) == [("STORES", "1550", "15.50")]

    [(token,)] = desk.sql("SELECT token FROM reservations")
    assert "by staff at the desk" in rep.console.get(f"/reservations/{token}").text
    assert "Staff at the desk" in rep.console.get("/reservations?partner=0").texts("td")
    redemption = latest(desk, "ADHOC_REDEEM", "2002")
    assert desk.till("2002").void(redemption).status >= 400  # it is no partner's

    rep.void(redemption)
    assert desk.balances("2001", "2002", "2003") == [3000, 2000, 1000]
    assert paid_out(desk) == [("STORES", "0", "0.00")]


@pytest.mark.engine("sqlite")
def test_it_goes_by_the_members_rule_and_shares_the_tills_daily_cap(desk):
    give_tier_a_rate(desk, "0.02")
    rep = Staff(desk, "cy")
    assert "for $10.00" in rep.redeem("1002", 500).text
    at_till, credit = rep.redeem("001001", 500), rep.redeem("001001", 500, place=CREDIT)
    assert at_till.texts("[name=place] [selected]") == ["At till, Grocery (Stores)"]
    assert [len(page.html.css("[hidden] [name=email_key]")) for page in (at_till, credit)] == [1, 0]

    rep.redeem("001001", 1600, place=CREDIT).submit("Redeem 1,600 points for $8.00")
    assert desk.sql("SELECT fulfilment_email_key FROM reservations") == [("bank",)]
    more = {"redemptionId": "STATEMENT_CREDIT", "fulfillmentEmailKey": "bank"}
    assert [desk.till("001001").reserve(500, **more).status] == [400]
    assert "1,600 already used today" in rep.redeem("001001", 500, place=CREDIT).text


@pytest.mark.engine("sqlite")
def test_a_refusal_names_its_cause(desk):
    rep, before = Staff(desk, "cy"), desk.ledger_state()
    for card, points, typed, why in [
        ("1003", 499, {}, "The minimum is 500 points."),
        ("1003", 550, {"place": GIFT}, "plus a multiple of 100"),
        ("1003", 3001, {}, "3,000 points available"),
        ("2003", 1001, {}, "1,000 points available"),
        ("1003", "", {}, "or choose an item"),
        ("1003", 775, {"item": CAP}, "not both"),
        ("1003", "", {"item": CAP, "quantity": "-1"}, "above zero"),
        ("1003", "", {"item": CAP, "place": GIFT}, "in the catalogue of"),
        ("1003", 500, {"place": CREDIT}, "Add one in their profile"),
        ("3004", 500, {}, "fraud block"),
    ]:
        page = rep.redeem(card, points, **typed)
        assert page.status == 422 and why in page.text
    assert desk.ledger_state() == before


@pytest.mark.engine("sqlite")
def test_it_is_never_made_at_another_value_than_was_shown(desk):
    rep, manager = Staff(desk, "cy"), Staff(desk, "mia")
    shown = rep.redeem("1003", 1000)
    rep.redeem("001001", 6000).submit("Send for approval")
    assert "worth $60.00" in manager.console.get("/approvals").text

    desk.edit_rule(1, numberOfPoints=2)
    refused = shown.submit()
    assert "it is now 1,000 points, worth $5.00" in refused.text
    assert "it is now 6,000 points, worth $30.00" in manager.approve().text
    assert desk.balances("1003", "001001") == [3000, 12000]

    refused.submit("Review").submit("Redeem 1,000 points for $5.00")
    assert desk.balances("1003") == [2000]
