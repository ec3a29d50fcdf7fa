"""A manual reward for a receipt, which may have earned before."""

import pytest

from tests.desk.steps import Staff, latest
from tests.earning.conftest import POINT_A_DOLLAR, give_rules


def warning(page):
    return " ".join(text for text in page.texts(".notice.warning") if "Receipt" in text)


def ask(staff, card, points, receipt, **typed):
    return staff.on(card, "reward", points=str(points), reference=receipt, **typed)


def test_it_warns_of_whatever_still_stands_for_anyone(desk):
    give_rules(desk, POINT_A_DOLLAR)
    rep = Staff(desk, "cy")
    assert warning(ask(rep, "1004", 5, "R-1")) == ""
    bought = desk.till("1002").buy("30.00", externalReferenceId="R-1")
    rewarded = desk.till("1003").reward(20, externalReferenceId="R-1")["transactionId"]
    ask(rep, "2001", 10, "R-1").submit()

    said = warning(ask(rep, "1004", 5, " r-\N{ZERO WIDTH SPACE}1 "))
    assert "Purchase of 30 points for Tom O'Hara" in said
    assert "Reward of 20 points for Ida Berg" in said
    assert "Manual reward of 10 points for Pia Rossi" in said
    assert "Manual reward of 10 points" in warning(rep.receipt("1004", "5", store="7"))

    desk.till("1002").give_back(bought), desk.till("1003").void(rewarded)
    rep.void(latest(desk, "ADHOC_REWARD", "2001"))
    assert warning(ask(rep, "1004", 5, "R-1")) == ""


def test_the_approver_is_warned_of_what_earned_while_it_waited(desk):
    rep, manager = Staff(desk, "cy"), Staff(desk, "mia")
    ask(rep, "1004", 2500, "R-1").submit("Send for approval")
    assert warning(manager.console.get("/approvals")) == ""
    assert "cy's request of 2,500 points for Nil Berg" in warning(ask(rep, "1002", 5, "R-1"))

    desk.till("1003").reward(20, externalReferenceId="R-1")
    assert "Reward of 20 points for Ida Berg" in warning(manager.console.get("/approvals"))
    manager.approve()
    [line] = (each for each in manager.report("staff-actions") if each["Staff"] == "cy")
    assert line["Detail"].endswith("Receipt R-1") and desk.balances("1004") == [2500]


@pytest.mark.engine("sqlite")
def test_the_same_receipt_can_be_rewarded_again_but_one_form_acts_once(desk):
    rep = Staff(desk, "cy")
    for _ in range(2):
        shown = ask(rep, "1004", 40, "R-1")
        shown.submit(), shown.submit()
    assert (desk.balances("1004"), rep.left_today()) == ([80], 4920)

    ask(rep, "1004", 80, "R-1", direction="take").submit()  # which refunds them both
    assert warning(ask(rep, "1004", 5, "R-1")) == ""
