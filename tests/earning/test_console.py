"""What a rep sees of purchases and tiers, and enters of them."""

import pytest

from models.ledger import TransactionType
from services.base.actors import OPERATOR
from services.base.database.transactions import transactional
from services.ledger import accounts
from services.ledger.journal import Journal
from services.program.current import current_program
from tests.desk.steps import Staff, give_tier_a_rate, latest
from tests.earning.conftest import POINT_A_DOLLAR
from tests.harness.books import on
from tests.harness.desk import all_at_once

sqlite_only = pytest.mark.engine("sqlite")

BIG_SHOP = {"kind": "BONUS", "points": 500, "minimum_spend": "100.00"}
TIERS = {"basis": "SPEND", "currency": "USD", "period": "YEAR", "thresholds": {"TIER1": 500}}
TEA_AND_POT = [("Tea", 2, "20.00", "PANTRY"), ("POT", 1, "90.00")]


def limited(desk, per_reward=500, per_day=1000, **more):
    desk.configure(staff_limits={"csr": {"per_reward": per_reward, "per_day": per_day} | more})
    return Staff(desk, "cy")


def opened(staff, transaction_id):
    return staff.console.get(f"/transactions/{transaction_id}")


def test_a_receipt_says_what_each_rule_gave_and_why_not(desk, shop):
    weekly = {"kind": "BONUS", "points": 7, "times": 1, "every": "WEEK"}
    weekends = {"kind": "MULTIPLIER", "multiplier": "2", "days": ["SAT", "SUN"]}
    till = shop(POINT_A_DOLLAR | {"max_points": 90}, BIG_SHOP, weekly, weekends)
    till.buy("1.00")
    bought = till.buy([("<b>TEA", 1.5, "95.50")], storeId="0412")

    page = opened(Staff(desk, "aud"), bought["transactionId"])
    for said in (
        "<b>TEA 1.5 $95.50",
        "Earned 90 points",
        "Rule 1The most that it gives on one purchase +90",
        "Rule 2$4.50 short of the $100.00 minimum",
        "Rule 3Already had it this week",
        "Rule 4Only on Saturday or Sunday",
    ):
        assert said in page.text
    assert "Enter a return" not in page.text


@sqlite_only
def test_search_tells_apart_receipts_that_share_a_number(desk, shop):
    shop().buy("10.00", storeId="A", externalReferenceId="R-7")
    desk.till("1003").buy("25.00", storeId="B", externalReferenceId="R-7")
    for path in ("/members?q=r-7&go=1", "/search/suggestions?q=R-7"):
        text = desk.console("cy").get(path).text
        assert "$10.00 at store A" in text and "$25.00 at store B" in text


def test_a_missed_receipt_is_shown_first_and_earns_once(desk, shop):
    till, rep = shop(POINT_A_DOLLAR, BIG_SHOP), limited(desk)
    review = rep.receipt("1004", "95.50", store="0412")
    assert "$4.50 short" in review.text and till.points() == (0, 0)
    assert review.submit("Back").values()["lines-0-amount"] == "95.50"

    for page in all_at_once(review.submit, review.submit):
        assert "Receipt R-1" in page.text and "Earned 95 points" in page.text
    assert till.points() == (95, 95) and rep.left_today() == 905
    assert till.buy("95.50", storeId="0412", externalReferenceId="R-1")["pointsBalance"] == 95

    again = rep.receipt("1003", "95.50", store="0412")
    assert "has already earned 95 points, for card 1004" in again.errors["reference"]
    assert again.html.css(f"main a[href$='{latest(desk, 'PURCHASE', '1004')}']")
    assert "This number is on another receipt" in rep.receipt("1003", "9", reference="r-1").text
    assert "already sent, with other values" in review.submit(**{"lines-0-amount": "9"}).text


@sqlite_only
def test_a_bad_receipt_names_its_field_and_keeps_what_was_typed(desk, shop):
    till, rep = shop(), Staff(desk, "cy")
    for typed, field, said in (
        ({"lines-2-amount": "1.234"}, "lines-2-amount", "more than the 2 decimals"),
        ({"lines-2-amount": "-1"}, "lines-2-amount", "must be from 0"),
        ({"lines-1-sku": "TEA"}, "lines-1-amount", "Enter the amount"),
        ({"lines-0-quantity": "0"}, "lines-0-quantity", "above 0"),
        ({"lines-0-sku": "x" * 256}, "lines-0-sku", "the limit is 255"),
        ({"day": "2031-03-11"}, "day", "in the future"),
        ({"day": "0001-01-01"}, "day", "0001"),
        ({"reference": "\u200b"}, "reference", "Enter the reference"),
    ):
        page = rep.receipt("1004", "5", **typed)
        assert said in page.errors[field] and page.values().items() >= typed.items()
    assert "Enter the receipt's lines" in rep.receipt("1004", "").text
    assert "The account is" in rep.receipt("3002", "5").text
    longer = rep.console.get(f"{desk.page_of('1004')}/purchase").submit("More lines", store="A")
    assert (
        not longer.errors and {"store": "A", "lines-7-sku": ""}.items() <= longer.values().items()
    )
    assert till.history() == []


def test_a_receipt_past_a_limit_waits_and_is_measured_again(desk, shop):
    doubled = {"kind": "MULTIPLIER", "multiplier": "2", "tiers": ["TIER2"]}
    till, rep, manager = shop(POINT_A_DOLLAR, doubled), limited(desk), Staff(desk, "mia")
    assert "sent for approval" in rep.receipt("1004", "501").submit().text
    assert "already awaits approval" in rep.receipt("1004", "501").submit().text
    assert (
        "Receipt R-1 · Grocery · Mar 10, 2031 · $501.00" in manager.console.get("/approvals").text
    )

    manager.on("1004", "tier", tier="TIER2")
    assert "has grown" in manager.approve().text and till.points() == (0, 0)
    manager.approve()
    assert till.points() == (1002, 1002)

    rep.receipt("1004", "600", reference="R-2").submit()
    till.buy("600", externalReferenceId="R-2")
    assert "already earned 1,200 points, for this member" in manager.approve().text


@sqlite_only
def test_a_receipt_that_reaches_a_tier_counts_as_granting_it(desk, shop):
    shop({"kind": "BONUS", "points": 1}, tiering=TIERS)
    give_tier_a_rate(desk, "0.02")
    rep = limited(desk, per_move=100)
    assert "Record the receipt" in rep.receipt("1003", "499").text
    assert "Send for approval" in rep.receipt("1003", "500").text


def test_a_return_by_lines_by_amount_and_whole(desk, shop):
    till, rep = shop(POINT_A_DOLLAR, BIG_SHOP), limited(desk, 1000)
    bought = till.buy(TEA_AND_POT)["transactionId"]
    stale = rep.take_back(bought, quantity_0="1")
    review = rep.take_back(bought, quantity_0="1")
    assert "1 × Tea" in review.text and till.points() == (610, 610)
    all_at_once(review.submit, review.submit)
    assert till.points() == (600, 600)
    assert "Another return of this purchase" in stale.submit().text

    page = rep.take_back(bought, amount="40", reference="RT-9").submit()
    assert "Rule 1-40" in page.text.replace("−", "-") and till.points() == (60, 60)
    receipt = opened(rep, bought).text
    assert "Earned 610 points, and keeps 60" in receipt and "POT 1 $54.00" in receipt
    assert "After returns, $40.00 short of the $100.00 minimum" in receipt

    for typed, said in (
        ({}, "Say what came back"),
        ({"amount": "1", "everything": True}, "only one way"),
        ({"amount": "0"}, "above zero"),
        ({"amount": "60.02"}, "more money than is left"),
        ({"quantity_0": "2"}, "1 of TEA left"),
        ({"quantity_1": "-1"}, "above 0"),
        ({"amount": "40", "reference": "RT-9"}, "already been recorded"),
    ):
        page = rep.take_back(bought, **typed)
        assert page.status == 422 and said in page.text

    rep.take_back(bought, everything=True).submit()
    assert till.points() == (0, 0) and rep.left_today() == 390
    assert "Enter a return" not in opened(rep, bought).text


def test_a_return_counts_what_it_restores_and_what_it_leaves_owed(desk, shop):
    till, rep = shop(), limited(desk, 700, 5000)
    first = till.buy("600")["transactionId"]
    second = till.buy("106", reservationToken=till.reserve(600)["reservationToken"])
    assert "600 points paid for $6.00" in opened(rep, second["transactionId"]).text
    assert "Paid towards" in opened(rep, second["redemptionTransactionId"]).text

    assert "Left owing" in rep.take_back(first, everything=True).submit().text
    assert rep.left_today() == 4400
    assert "Owes 500 points" in rep.console.get(desk.page_of("1004")).text

    rep.take_back(second["transactionId"], everything=True).submit()
    assert rep.left_today() == 3700 and till.points() == (0, 0)
    member = rep.console.get(desk.page_of("1004")).text
    assert "600 points that paid for it came back" in member and "Owes" not in member
    assert "Repayment of points owed" in member
    assert "repaid this much" in opened(rep, latest(desk, "REPAYMENT", "1004")).text


@sqlite_only
def test_returning_ones_own_receipt_is_free_unless_its_points_were_spent(desk, shop):
    till, rep = shop(), limited(desk, 600)
    for reference, spent, left in (("R-1", 0, 1000), ("R-2", 500, 400)):
        rep.receipt("1004", "600", reference=reference).submit()
        if spent:
            till.spend(spent)
        rep.take_back(latest(desk, "PURCHASE", "1004"), everything=True).submit()
        assert rep.left_today() == left
    assert "return awaits approval" in opened(rep, latest(desk, "PURCHASE", "1004")).text


@sqlite_only
def test_the_page_shows_the_earned_tier_and_pending_points(desk, shop):
    tiering = TIERS | {"thresholds": {"TIER1": 500, "TIER2": 2000}}
    shop(tiering=tiering, earning={"pending_for": "14d"}).buy("600.25")
    page = desk.console("cy").get(desk.page_of("1004"))
    assert "Turquoise" in page.texts(".heading .pill")
    for said in ("Dec 31, 2032", "$1,399.75 more reaches Sapphire", "600 more pending"):
        assert said in page.text


def test_a_granted_tier_is_announced_and_ends_on_its_last_day(desk, shop):
    shop()
    rep = Staff(desk, "cy")
    assert "has passed" in rep.on("1004", "tier", tier="TIER2", until="2031-03-09").errors["until"]
    assert "Only a tier" in rep.on("1004", "tier", until="2031-03-11").errors["until"]
    page = rep.on("1004", "tier", tier="TIER2", until="2031-03-11")
    assert "to Sapphire" in page.text and "Last dayMar 11, 2031" in page.text

    for day, tier in (("03-11", "TIER2"), ("03-12", "NONE")):
        on(day)
        assert desk.till("1004").call("GET", "~/tier")["tier"] == tier
    rep = Staff(desk, "cy")
    assert "Sapphire, ended Mar 11" in rep.console.get(desk.page_of("1004")).text
    rep.on("1004", "edit", tier="TIER1")
    assert desk.till("1004").call("GET", "~/tier").body.items() >= {
        ("tier", "TIER1"),
        ("until", None),
    }


@sqlite_only
def test_a_longer_grant_counts_against_the_limit(desk, shop):
    shop()
    give_tier_a_rate(desk, "0.02")
    Staff(desk, "ada").on("1003", "tier", tier="TIER1", until="2031-03-11")
    assert "sent for approval" in limited(desk, per_move=100).on("1003", "tier", until="").text
    assert desk.member("1003").tier_until == "2031-03-11"


@sqlite_only
def test_a_transfer_names_the_other_member(desk):
    @transactional
    def transfer(giver_id, taker_id):
        locked, journal = (
            accounts.lock_all([giver_id, taker_id]),
            Journal(current_program(), OPERATOR),
        )
        posting = journal.begin(TransactionType.TRANSFER, locked[giver_id])
        posting.transfer(locked[giver_id], 70, locked[taker_id])
        journal.write()
        return posting.id

    giver, taker, rep = desk.member("1003"), desk.member("1004"), Staff(desk, "cy")
    with desk.context():
        transaction_id = transfer(giver.id, taker.id)
    assert f"Transfer to {taker.label}" in rep.console.get(desk.page_of("1003")).text
    assert f"Transfer from {giver.label}" in rep.console.get(desk.page_of("1004")).text
    page = opened(rep, transaction_id).text
    assert "Transfer of 70 points" in page and f"From{giver.label} To{taker.label}" in page
