from hypothesis import given
from hypothesis import strategies as st

from services.base.actors import OPERATOR
from services.members import households, profiles
from services.redeeming.contributions import split
from tests.harness.desk import all_at_once

FAMILY = ("2001", "2002", "2003", "2004")


def test_points_are_taken_in_proportion_under_one_transaction(desk):
    till = desk.till("2001")
    held = till.reserve(3000)
    assert (held["pointBalance"], held["availablePointBalance"]) == (3000, 1500)
    assert held["household"] == {"pointsBalance": 6000, "availablePointsBalance": 3000}

    spent = till.redeem(held["reservationToken"])["transactionId"]

    entries = "SELECT points, value_minor FROM entries WHERE transaction_id = :t ORDER BY member_id"
    assert desk.sql(entries, t=spent) == [(-1500, 1500), (-1000, 1000), (-500, 500)]
    assert [bool(desk.member(card).last_activity_at) for card in FAMILY] == [True] * 3 + [False]
    assert "another member" in desk.till("2002").void(spent).error
    till.void(spent)
    assert desk.balances(*FAMILY) == [3000, 2000, 1000, 0]


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=8).filter(sum), st.data())
def test_any_split_adds_up_and_overdraws_nobody(available, data):
    amount = data.draw(st.integers(1, sum(available)))
    parts = split(amount, available)

    assert sum(parts) == amount
    for part, has in zip(parts, available, strict=True):
        assert 0 <= part <= has
        assert abs(part * sum(available) - amount * has) < sum(available)


def test_a_tie_goes_to_the_older_account():
    assert split(5, [10, 10, 10]) == [2, 2, 1]


def test_the_pool_is_rounded_down_to_what_the_rule_allows(desk):
    desk.till("2004").reward(49)
    till = desk.till("2002")
    held = till.reserve(500, redeemerId="CHARITY", redemptionId="GIFT")

    assert held["household"] == {"pointsBalance": 6049, "availablePointsBalance": 5500}
    assert till.call("GET", "~/balance")["household"]["availablePointsBalance"] == 5549
    assert till.reserve(5100)["household"]["availablePointsBalance"] == 0


def test_named_contributions_go_by_account_id_or_card(desk):
    desk.configure(households={"logic": "REQUEST_DEFINED"})
    desk.till("2001").spend(900, contributions={desk.member("2002").account_id: "200", "2003": 700})
    assert desk.balances(*FAMILY) == [3000, 1800, 300, 0]


def test_a_member_without_the_privilege_spends_only_their_own(desk):
    till = desk.till("2003")
    assert "household" not in till.reserve(1000).body
    assert "household" not in till.call("GET", "~/balance").body
    assert till.points() == (1000, 0)


def test_a_barred_member_is_left_out_of_the_pool(desk):
    with desk.context():
        profiles.set_status(desk.member("2002").id, "suspended", OPERATOR, "Asked")
    till = desk.till("2001")

    assert till.reserve(4001).error == "Insufficient funds"
    till.spend(2000)
    assert desk.balances(*FAMILY) == [1500, 2000, 500, 0]


def test_leaving_the_household_strands_no_hold(desk):
    till = desk.till("2001")
    first, second = (till.reserve(1200)["reservationToken"] for _ in range(2))
    with desk.context():
        households.remove(desk.member("2002").id, OPERATOR, "Moved out")

    assert (till.redeem(first).status, till.cancel(second).status) == (200, 200)
    assert desk.till("2002").points() == (1600, 1600)


def test_members_spending_at_once_share_one_pool(desk):
    tills = [desk.till(card) for card in ("2001", "2002")] * 8
    answers = all_at_once(*(lambda till=till: till.reserve(1000) for till in tills))
    assert sum(answer.status == 200 for answer in answers) == 6
