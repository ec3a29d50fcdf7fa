"""Limits hold where acts are split, undone, raced or left to grow. A CSR may move 5,000."""

from datetime import UTC, datetime

import pytest

from services.base import calendar, clock
from tests.desk.steps import REWARDS, Staff, give_tier_a_rate, latest
from tests.harness.desk import advance, all_at_once

on_sqlite = pytest.mark.engine("sqlite")


@pytest.fixture(autouse=True)
def _midday(desk):
    """Tomorrow's, so that no test spans a midnight."""
    noon = datetime.now(UTC).replace(hour=17, minute=0)
    clock.stop_at(calendar.to_instant(noon) + clock.DAY)


def waits(page):
    return "sent for approval" in page.text.lower()


def pooled(desk, *cards):
    return [desk.member(card).household_id is not None for card in cards]


@on_sqlite
def test_per_move_is_the_days_limit_unless_it_is_set_and_uses_none_of_it(desk):
    rep = Staff(desk, "cy")
    assert not waits(rep.join("1004", "3002")) and rep.left_today() == 5000
    desk.till("1002").reward(4401)
    assert waits(rep.join("1003", "1002"))
    assert "already awaits approval" in rep.join("1003", "1002").text
    assert "awaits approval" in rep.console.get(desk.page_of("1003")).text

    desk.configure(staff_limits={"csr": {"per_day": 1, "per_move": 12000}})
    assert not waits(rep.join("2001", "001001"))
    desk.configure(staff_limits={"csr": {"per_move": 0}})
    assert waits(rep.on("2003", "household/privileges", place="redeems"))
    # Nobody gains by these.
    assert not waits(rep.on("2002", "household/privileges", place="primary"))
    assert not waits(rep.on("2001", "household/privileges", place="contributes"))
    assert not waits(rep.on("2003", "household/remove", reason="Moved"))
    assert "not in a household" in Staff(desk, "mia").console.post("/approvals/4/approve").text


def test_a_move_split_in_two_counts_as_one_even_at_the_same_moment(desk):
    forms = [desk.console("cy").get(f"{desk.page_of('1004')}/household/add") for _ in range(2)]
    pages = all_at_once(
        lambda: forms[0].submit(member="1003"), lambda: forms[1].submit(member="3002")
    )
    assert sorted(map(waits, pages)) == [False, True]
    assert sorted(pooled(desk, "1003", "3002")) == [False, True]


@on_sqlite
def test_emptying_one_member_after_another_counts_until_the_day_ends(desk):
    rep = Staff(desk, "cy")
    for _ in range(2):  # the same points count once
        assert not waits(rep.join("1004", "1003"))
        rep.on("1003", "household/remove", reason="Moved")
    desk.till("1003").spend(3000)
    assert waits(rep.join("1004", "3002"))
    advance(clock.DAY)
    assert not waits(Staff(desk, "cy").join("1004", "3002"))


def test_an_approval_covers_only_what_the_approver_saw(desk):
    manager, till = Staff(desk, "mia"), desk.till("001001")
    Staff(desk, "cy").join("1004", "001001")
    queue = manager.console.get("/approvals")
    till.reward(1)
    for _ in range(2):  # the page still has the old figure
        page = queue.submit("Approve")
        assert "has grown since" in page.text and "12,001" in page.texts("td.num")[0]

    till.reward(38000)
    assert "has grown since" in manager.console.post("/approvals/1/approve").text
    refused = manager.console.post("/approvals/1/approve?points=0&moved=99999").texts(".notice")
    assert refused == ["This moves 50,001 points, and your limit is 50,000."]
    assert pooled(desk, "001001") == [False]
    Staff(desk, "ada").approve()
    assert pooled(desk, "001001") == [True]


def test_undoing_ones_own_mistake_gives_the_budget_back_once(desk):
    rep, other = Staff(desk, "cy"), Staff(desk, "cleo")
    for points in (2000, 1500, 1500):
        rep.reward("1003", points)
    mistake = latest(desk, "ADHOC_REWARD", "1003")
    assert rep.left_today() == 0

    forms = [desk.console("cy").get(f"/transactions/{mistake}/void") for _ in range(2)]
    all_at_once(*(lambda form=form: form.submit(reason="Wrong card") for form in forms))
    assert (rep.left_today(), desk.balances("1003")) == (1500, [6500])

    rep.reward("1003", 1000, direction="take")
    other.void(latest(desk, "ADHOC_REWARD", "1003"))
    assert (rep.left_today(), other.left_today()) == (500, 4000)


@on_sqlite
def test_what_was_not_charged_to_someone_today_is_not_theirs_to_undo_freely(desk):
    rep = Staff(desk, "cy")
    rep.reward("1004", 2000)
    rep.reward("1003", 3000)
    (manager := Staff(desk, "mia")).approve()
    assert waits(rep.void(latest(desk, "ADHOC_REWARD", "1003")))
    manager.approve()
    assert (rep.left_today(), manager.left_today()) == (3000, 50000)

    advance(clock.DAY)
    (rep := Staff(desk, "cy")).void(latest(desk, "ADHOC_REWARD", "1004"))
    assert rep.left_today() == 3000


@on_sqlite
def test_a_new_time_zone_starts_no_new_day(desk):
    manager = Staff(desk, "mia")
    advance(-clock.MINUTE)
    manager.reward("1003", 20000)
    advance(2 * clock.MINUTE)  # past midnight in Bangkok
    manager.console.send("/program/edit/identity", time_zone="Asia/Bangkok")
    assert manager.left_today() == 30000


def test_closing_counts_as_a_deduction_and_can_be_undone(desk):
    manager = Staff(desk, "mia")
    manager.close("001001")
    assert manager.left_today() == 38000
    manager.on("001001", "status", status="active", reason="Wrong member")
    assert manager.left_today() == 50000

    manager.close("001001"), manager.close("001001", write_off=True)
    assert (manager.left_today(), desk.balances("001001")) == (38000, [0])
    manager.on("001001", "status", status="active", reason="Wrong member")
    assert manager.left_today() == 38000
    manager.void(latest(desk, "WRITE_OFF", "001001"))
    assert (manager.left_today(), desk.balances("001001")) == (50000, [12000])


@on_sqlite
def test_a_tier_counts_by_what_it_adds_to_the_points_worth(desk):
    rep = Staff(desk, "cy")
    assert not waits(rep.on("001001", "edit", tier="TIER1"))  # it has no rule of its own yet
    give_tier_a_rate(desk, "0.02")
    assert not waits(rep.on("1003", "edit", tier="TIER1"))
    assert waits(rep.on("2002", "edit", tier="TIER1", last_name="Saved"))  # for a pool of 6,000
    assert (desk.member("2002").tier, desk.member("2002").last_name) == ("NONE", "Saved")

    Staff(desk, "ada").on("001001", "edit", tier="NONE")
    rep.on("001001", "status", status="unregistered", reason="A way round")
    assert waits(rep.console.send("/members/new", card="001001", tier="TIER1"))
    assert desk.member("001001").tier == "NONE"


@on_sqlite
def test_a_list_counts_for_whoever_uploads_it(desk):
    manager, admin = Staff(desk, "mia"), Staff(desk, "ada")
    listed = manager.upload("rewards", f"{REWARDS}1004,GROCERY,SHOP,GOODWILL,450")
    assert manager.left_today() == 49550
    [line] = manager.report("manual-rewards")
    assert (line["Rep"], line["Net points"]) == ("mia", "450")
    admin.upload("rewards", f"{REWARDS}1004,GROCERY,SHOP,WELCOME,800")
    assert desk.balances("1004") == [1250]
    manager.undo(listed)
    assert (desk.balances("1004"), manager.left_today()) == ([800], 50000)


@on_sqlite
def test_a_list_runs_no_larger_than_its_preview(desk):
    manager = Staff(desk, "mia")
    rows = "1004,GROCERY,SHOP,GOODWILL,1\n777,GROCERY,SHOP,GOODWILL,90000"
    listed = manager.preview("rewards", REWARDS + rows)
    manager.console.send("/members/new", card="777")
    manager.confirm(listed)
    assert desk.balances("777") == [0]


def test_the_timeline_names_a_deduction_and_shows_a_rejection(desk):
    rep, manager = Staff(desk, "cy"), Staff(desk, "mia")
    rep.reward("1003", 80, direction="take")
    rep.reward("1003", 3100)
    manager.console.send("/approvals/2/reject", reason="No receipt")

    rejected, taken, *_ = rep.console.get(desk.page_of("1003")).texts(".lines > li")
    if "Deduction" in rejected:  # in one millisecond, either may be the newer
        rejected, taken = taken, rejected
    assert "cy's request was rejected: Reward of 3,100 points No receipt" in rejected
    assert taken.startswith("Deduction Goodwill") and "We are sorry" not in taken
    shown = rep.console.get(f"/transactions/{latest(desk, 'ADHOC_REWARD', '1003')}").text
    assert "Deduction of 80 points" in shown and "We are sorry" not in shown

    report = manager.console.get("/reports/staff-actions?person=cy")
    assert len(report.texts("tbody tr")) == 2 and "Rejected by mia" in report.text
    lines = [each for each in manager.report("staff-actions") if each["Staff"] == "cy"]
    assert [line["Points"] for line in lines] == ["-80", "3100"]


@on_sqlite
def test_only_those_who_read_the_audit_log_see_changes_of_access(desk):
    for name, sees in (("mia", False), ("aud", True)):
        page = desk.console(name).get("/reports/staff-actions?since=2020-01-01&until=2099-01-01")
        assert ("Partner added" in page.text) == sees
    assert "first day" in desk.console("aud").get("/reports/staff-actions?until=2020-01-01").text
