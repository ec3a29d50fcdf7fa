"""A manager extends a last day. tests/ledger/test_against_model.py mixes it with all else."""

import pytest

from tests.desk.steps import Staff, latest
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import expiring, import_reward, liability, on, report
from tests.harness.desk import all_at_once


@pytest.fixture
def earned(desk):
    """Nil's reward of 800 points, which last through 10 March."""
    on("03-01")
    import_reward(desk, "1004", 800, "02-01", "R-1", expires_on="2031-03-10")
    return latest(desk, "ADHOC_REWARD", "1004")


def due(desk, month):
    rows = report(desk, "ageing", month)
    return [(row["Due"], row["Points"]) for row in rows if row["Earned"] == "2031-02"]


def test_it_is_one_new_entry_that_changes_only_this_months_ageing(desk, earned):
    desk.configure(expiry={"remind_days": 14})
    desk.run("expire"), desk.run("close", "2031-02")
    before, last_active = liability(desk, "2031-03"), desk.member("1004").last_activity_at
    form = desk.console("mia").get(f"{desk.page_of('1004')}/extend")

    def send():
        return form.submit(until="2031-06-30", reason="In hospital")

    for page in all_at_once(send, send):
        assert page.text.count("Extension of 800 points, from Mar 10, 2031 to Jun 30, 2031") == 1

    assert (due(desk, "2031-02"), due(desk, "2031-03")) == (
        [("2031-03", "800")],
        [("2031-06", "800")],
    )
    assert liability(desk, "2031-03") == before
    assert desk.member("1004").last_activity_at == last_active
    on("06-30"), desk.run("expire")
    assert desk.balances("1004") == [800]
    assert desk.sql("SELECT last_day FROM reminders ORDER BY 1") == [("2031-06-30",)]
    on("07-01"), desk.run("expire")
    assert desk.balances("1004") == [0]


@pytest.mark.engine("sqlite")
def test_held_points_keep_their_day(desk, earned):
    till, manager = desk.till("1004"), Staff(desk, "mia")
    token = till.reserve(500)["reservationToken"]
    assert "Extended 300 points" in manager.extend("1004", "2031-06-30").text
    assert expiring(till) == [("2031-03-10", 500), ("2031-06-30", 300)]
    assert "All of these points are on hold" in manager.extend("1004", "2031-06-30").text
    assert till.redeem(token).status == 200 and expiring(till) == [("2031-06-30", 300)]


@pytest.mark.parametrize("day", ["04-01", "04-21"], ids=["unspent", "expired"])
def test_a_void_takes_extended_points_as_the_credits_own(desk, earned, day):
    manager = Staff(desk, "mia")
    manager.extend("1004", "2031-03-20"), manager.extend("1004", "2031-04-20")
    import_reward(desk, "1004", 900, "02-02", expires_on="2031-04-25")
    import_reward(desk, "1004", 50, "02-03", expires_on="2031-04-02")
    on(day), desk.run("expire")
    others = [each for each in expiring(desk.till("1004")) if each[1] != 800]

    Staff(desk, "mia").void(earned)

    assert expiring(desk.till("1004")) == others
    assert [line["Voided"] for line in report(desk, "issuers", "2031-04")] == ["-800"]


@pytest.mark.engine("sqlite")
def test_pending_points_stay_pending_and_a_return_takes_them(desk):
    on("03-01")
    give_rules(desk, POINT_A_DOLLAR)
    desk.configure(earning={"pending_for": "14d"}, expiry={"after_months": 1})
    till = desk.till("1004")
    bought = till.buy("70.00")
    Staff(desk, "mia").extend("1004", "2031-06-30")
    assert (till.points(), expiring(till)) == ((70, 0), [("2031-06-30", 70)])

    till.give_back(bought)
    assert (till.points(), desk.member("1004").owed) == ((0, 0), 0)


@pytest.mark.engine("sqlite")
def test_a_refusal_names_its_cause(desk, earned):
    desk.configure(expiry={"inactive_months": 6})
    on("03-15")
    manager, before = Staff(desk, "mia"), desk.ledger_state()
    for until, day, why in [
        ("2031-03-10", "", "Choose a day after Mar 10, 2031."),
        ("2031-03-14", "", "That day has passed."),
        ("2051-03-14", "", "within 10 years"),
        ("2031-08-02", "", "none of this member's points last past Aug 1, 2031"),
        ("2031-04-01", "2031-03-11", "no points with the last day Mar 11, 2031"),
    ]:
        page = manager.extend("1004", until, day)
        assert page.status == 422 and why in page.text
    assert desk.ledger_state() == before

    manager.extend("1004", "2031-08-01")  # overdue, and not yet taken
    assert expiring(desk.till("1004")) == [("2031-08-01", 800)]
