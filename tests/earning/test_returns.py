"""Returns through the partner API."""

import pytest

from services.base.actors import OPERATOR
from services.desk import closing
from tests.earning.conftest import POINT_A_DOLLAR
from tests.harness.books import expiring, liability, on, report
from tests.harness.desk import all_at_once

EXCEEDS = "Return exceeds what is left of the purchase"
STANDING = ("pointsOwed", "pointsBalance", "availablePointsBalance")


def standing(answer):
    return tuple(answer[name] for name in STANDING)


def test_the_purchase_keeps_what_its_kept_part_would_have_earned(shop):
    till = shop(POINT_A_DOLLAR, {"kind": "BONUS", "points": 500, "minimum_spend": "100"})
    bought = till.buy([("TEA", 1, 10), ("tea", 2, 50), ("POT", 1, 60)])
    assert till.give_back(bought, ("Tea", 1))["pointsReversed"] == 20  # a third of each tea line
    assert till.give_back(bought, amount="0.50")["pointsReversed"] == 501
    for refused in (
        till.give_back(bought, ("TEA", "2.001")),
        till.give_back(bought, ("MUG", 1)),
        till.give_back(bought, amount="99.51"),
    ):
        assert refused.error == EXCEEDS
    assert till.give_back(bought, amount="99.50")["pointsBalance"] == 0
    assert till.give_back(bought).error == EXCEEDS


def test_a_group_loser_is_open_to_it_unless_it_has_times(shop):
    bonus = {"kind": "BONUS", "group": "g"}
    till = shop(
        bonus | {"points": 90, "skus": ["A"]},
        bonus | {"points": 50, "times": 5},
        bonus | {"points": 20},
    )
    assert till.give_back(till.buy([("A", 1, 1), ("B", 1, 1)]), ("A", 1))["pointsReversed"] == 70


def test_a_return_happens_once_under_races_and_retries(desk, shop):
    till = shop()
    bought = till.buy([("TEA", 3, 30)])
    copies = all_at_once(*[lambda: till.give_back(bought, ("TEA", 1), externalReferenceId="X")] * 3)
    assert len({each["transactionId"] for each in copies}) == 1
    assert till.give_back(bought, externalReferenceId="X").status == 409

    others = all_at_once(*[lambda: till.give_back(bought, ("TEA", 2))] * 3)
    assert sorted(each.status for each in others) == [200, 400, 400]
    assert till.give_back(bought, ("tea", "1.0"), externalReferenceId="X").body == copies[0].body
    assert desk.balances("1004") == [0]


def test_points_that_paid_come_back_in_proportion_with_their_dates(desk, shop):
    till = shop(card="2001", expiry={"after_months": 120})
    dates = expiring(till)
    bought = till.buy([("A", 3, 30)], reservationToken=till.reserve(1000)["reservationToken"])
    assert desk.balances("2001", "2002", "2003") == [2520, 1667, 833]

    first = till.give_back(bought, ("A", 1))
    assert (first["pointsRestored"], first["valueRestored"], first["pointsReversed"]) == (
        332,
        {"amount": "3.33", "currency": "USD"},
        7,
    )
    assert desk.balances("2001", "2002", "2003") == [2679, 1778, 888]
    with desk.context():
        closing.close(desk.member("2003").id, OPERATOR, "Asked", write_off=False)
    rest = till.give_back(bought)
    assert (rest["pointsRestored"], rest["valueRestored"]["amount"]) == (668, "6.67")
    assert desk.balances("2001", "2002", "2003") == [3112, 2000, 888]
    assert expiring(till) == [(dates[0][0], 3112)]
    [stores] = report(desk, "redeemers", "2031-03")
    assert (stores["Voided"], stores["Net points"], stores["Net value"]) == ("-1000", "0", "0.00")
    assert report(desk, "issuers", "2031-03")[0]["Net points"] == "0"
    assert [liability(desk, "2031-03")[line] for line in ("Issued", "Redeemed")] == ["0", "0"]


def test_what_cannot_be_taken_is_owed_and_later_credits_repay_it(desk, shop):
    till = shop(expiry={"after_months": 120})
    bought = till.buy(1000)
    spent = till.spend(900)
    till.reward(50)
    assert standing(till.give_back(bought)) == (850, 0, 0)
    assert (
        liability(desk, "2031-03")["Owed"],
        report(desk, "issuers", "2031-03")[0]["Net points"],
    ) == ("850", "50")

    on("03-20")
    till = desk.till("1004")
    till.reward(300)
    assert till.buy(600)["pointsBalance"] == 50
    assert standing(till.call("GET", "~/balance")) == (0, 50, 50)
    assert sum(each["points"] for each in till.history()) == 50
    till.void(spent)  # the points that repaid the debt come back, with their own dates
    assert expiring(till) == [("2041-03-10", 50), ("2041-03-20", 900)]


@pytest.mark.parametrize(
    ("shortfall", "owed", "forgiven"), [("OWE", 1000, "0"), ("FORGIVE", 700, "300")]
)
def test_held_and_pending_points_are_never_taken(desk, shop, shortfall, owed, forgiven):
    till = shop(earning={"shortfall": shortfall})
    bought = till.buy(1000)
    till.spend(1000), till.reward(500)
    token = till.reserve(500)["reservationToken"]
    desk.configure(earning={"pending_for": "1d"})
    pending = till.buy(200)

    assert standing(till.give_back(bought)) == (owed, 700, 0)
    assert report(desk, "issuers", "2031-03")[0]["Forgiven"] == forgiven
    assert standing(till.give_back(pending)) == (owed, 500, 0)  # its own, pending or not
    assert till.redeem(token).status == 200


def test_expired_points_are_not_taken_again_whatever_the_status_or_age(desk, shop):
    bought = shop(expiry={"after_months": 1}).buy(100)
    on("12-01")
    desk.run("expire")
    desk.till("1004").reward(30)
    desk.sql("UPDATE members SET status = 'suspended' WHERE loyalty_id = '1004'")
    returned = desk.till("1004").give_back(bought)
    assert (returned["pointsReversed"], *standing(returned)) == (100, 0, 30, 30)


@pytest.mark.engine("sqlite")
def test_refusals(desk, shop):
    till = shop()
    bought = till.buy([("TEA", 1, 10)])
    for answer, said in [
        (till.give_back(bought, lines=[]), "1 to 2,000 lines"),
        (till.give_back(bought, ("TEA", 1), amount=1), "not both"),
        (till.give_back(bought, amount="0.00"), "above zero"),
        (till.give_back(bought, amount=-1), "amount"),
        (till.give_back(bought, ("TEA", 0)), "lines.0.quantity"),
        (till.give_back(bought, externalReferenceId=""), "externalReferenceId is mandatory"),
        (till.give_back({"transactionId": "nothing"}), "Could not find the transaction."),
        (desk.till("1004", "airline").give_back(bought), "Could not find the transaction."),
        (desk.till("1003").give_back(bought), "Original transaction belongs to another member"),
        (till.give_back(till.reward(5)), "Void transaction not allowed"),
    ]:
        assert answer.status == 400 and said in answer.error
    assert (
        till.void(till.give_back(bought)["transactionId"]).error == "Void transaction not allowed"
    )


def test_points_that_a_debt_kept_from_being_spent_pay_it_rather_than_expire(desk, shop):
    till = shop(expiry={"after_months": 1})
    bought = till.buy(800)
    till.reward(100)
    token = till.reserve(900)["reservationToken"]
    assert standing(till.give_back(bought)) == (800, 900, 0)
    till.cancel(token)

    on("04-11")
    desk.run("expire")
    assert [(e["type"], e["points"]) for e in desk.till("1004").history()[:2]] == [
        ("EXPIRY", -100),
        ("RETURN", -800),
    ]
    assert standing(desk.till("1004").call("GET", "~/balance")) == (0, 0, 0)
