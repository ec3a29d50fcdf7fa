"""A rep gives a member's points to another."""

import pytest

from tests.desk.steps import Staff
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import expiring, import_reward, load, on
from tests.harness.desk import all_at_once


def test_the_points_keep_their_days_and_a_form_sent_twice_moves_them_once(desk):
    on("03-01")
    import_reward(desk, "1004", 300, "02-01", expires_on="2031-05-01")
    import_reward(desk, "1004", 300, "02-02", expires_on="2031-04-01")
    shown = Staff(desk, "cy").transfer("1004", "ugo rossi", 400, note="For her studies")
    assert "Ugo Rossi Card 2004 · ugo@example.com" in shown.text
    assert desk.balances("1004", "2004") == [600, 0]

    for page in all_at_once(shown.submit, shown.submit):
        assert "Gave 400 points to Ugo Rossi" in page.text

    assert expiring(desk.till("2004")) == [("2031-04-01", 300), ("2031-05-01", 100)]
    assert desk.balances("1004", "2004") == [200, 400]
    assert desk.audited("points.transferred") == ["cy"]


@pytest.mark.engine("sqlite")
def test_only_what_was_shown_is_done(desk):
    desk.till("2003").reward(1, externalReferenceId="R-9")
    rep = Staff(desk, "cy")
    assert "Give 5 points to Eva Rossi" in rep.transfer("1003", "r-9", 5).text

    several = rep.transfer("1003", "rossi", 100)
    assert several.errors == {"to": "Several members match. Choose one below."}
    to_leo = several.submit(chosen=desk.member("2002").account_id)
    to_ugo = to_leo.submit("Give 100 points to Leo", chosen=desk.member("2004").account_id)
    more = to_ugo.submit("Give 100 points to Ugo", points="1000")
    assert desk.balances("1003") == [3000]

    more.submit("Give 1,000 points to Ugo")
    assert desk.balances("1003", "2002", "2004") == [2000, 2000, 1000]


@pytest.mark.engine("sqlite")
def test_a_refusal_names_its_cause(desk):
    desk.till("1003").reserve(500)
    rep, before = Staff(desk, "cy"), desk.ledger_state()
    for giver, to, points, why in [
        ("1003", "ida@", 5, "That is this member."),
        ("1003", "nobody", 5, "Nobody matches that."),
        ("1003", "sue", 5, "cannot be given points"),
        ("1003", "nil", 2501, "with 2,500 available"),
        ("1003", "nil", -5, "A transfer is of 1 to"),
        ("3003", "nil", 5, "marked lost or stolen"),
        ("3004", "nil", 5, "fraud block"),
    ]:
        page = rep.transfer(giver, to, points)
        assert page.status == 422 and why in page.text and page.values()["to"] == to
    assert desk.ledger_state() == before


@pytest.mark.engine("sqlite")
def test_splitting_gains_nothing_and_approval_checks_again(desk):
    rep = Staff(desk, "cy")
    rep.transfer("001001", "nil", 3000).submit("Give")
    second = rep.transfer("1003", "nil", 2500)
    assert "this makes 5,500 points, and your limit is 5,000" in second.text
    second.submit("Send for approval")
    manager = Staff(desk, "mia")
    assert "Ida Berg to Nil Berg" in manager.console.get("/approvals").text

    spent = desk.till("1003").spend(600)
    assert "with 2,400 available" in manager.approve().text
    desk.till("1003").void(spent)
    manager.approve()
    assert desk.balances("1003", "1004") == [500, 5500]


@pytest.mark.engine("sqlite")
def test_inactivity_is_warned_of_and_never_takes_points_as_they_arrive(desk):
    desk.configure(expiry={"inactive_months": 6})
    on("01-01")
    desk.till("1004").reward(10)
    on("07-01")
    desk.run("expire"), desk.till("1003").reward(9000)
    shown = Staff(desk, "cy").transfer("1003", "nil", 6000)
    assert "none of Nil Berg's points last past Jul 1, 2031" in shown.text
    shown.submit("Send for approval")

    on("07-02")
    assert "would expire at once" in Staff(desk, "cy").transfer("1003", "nil", 5).errors["to"]
    assert "cannot be given points" in Staff(desk, "mia").approve().text
    desk.till("1004").reward(1)
    Staff(desk, "mia").approve(), desk.run("expire")
    assert expiring(desk.till("1004")) == [("2032-01-02", 6001)]


@pytest.mark.engine("sqlite")
def test_the_form_says_who_is_family_who_is_blocked_and_who_owes(desk):
    load(desk, "members", "loyalty_id,name\n" + "".join(f"70{n},Al Rossi\n" for n in range(9)))
    rep = Staff(desk, "cy")
    found = rep.transfer("2001", "rossi", 5).texts("fieldset label")
    assert ["Same household" in each for each in found] == [True] * 3 + [False] * 3
    assert "Fay Wong Fraud block" in rep.transfer("1003", "fay", 5).text

    give_rules(desk, POINT_A_DOLLAR)
    bought = desk.till("1004").buy("700.00")
    desk.till("1004").spend(700), desk.till("1004").give_back(bought)
    assert "Nil Berg owes 700 points" in rep.transfer("1003", "nil", 5).text
    assert "Repays 700 points that the member owes" in rep.on("1004", "reward", points="900").text
