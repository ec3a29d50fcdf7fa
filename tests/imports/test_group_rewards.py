"""A reward to everyone in a member list."""

import csv
import io

import pytest

from services.base import clock
from services.imports import group_rewards, runs, uploads
from tests.desk.steps import Staff, work
from tests.harness.desk import advance, all_at_once

RICH = "min_balance=5000"  # 001001, 3003 and 3004, and the suspended 3002
CARDS = ("001001", "3002", "3003", "3004", "1003")
BEFORE = [12000, 5000, 5000, 5000, 3000]
PAID = [12100, 5000, 5100, 5100, 3000]


@pytest.fixture
def mia(desk):
    return Staff(desk, "mia")


def stats(staff, path):
    return staff.console.get(path).texts(".stat strong")


def members_of(staff, path):
    url = staff.console.get(path).path + "/members"
    rows = csv.DictReader(io.StringIO(staff.console.get(url).response.text.removeprefix("\ufeff")))
    return {row["loyalty_id"]: row["left_out_because"] for row in rows}


def test_it_is_previewed_paid_reported_and_undone(desk, mia):
    path = mia.preview_group(100, RICH, expires_on="2099-01-31")
    expected = {"001001": "", "3003": "", "3004": "", "3002": "The account is suspended."}
    assert (stats(mia, path), members_of(mia, path)) == (["3", "1", "300"], expected)
    assert desk.balances(*CARDS) == BEFORE

    mia.confirm(path)
    assert (stats(mia, path), members_of(mia, path)) == (["3", "1", "300"], expected)
    assert (desk.balances(*CARDS), mia.left_today()) == (PAID, 49_700)
    assert desk.sql("SELECT points FROM lots WHERE last_day = '2099-01-31'") == [(100,)] * 3
    [line] = (each for each in mia.report("manual-rewards") if "mia" in each.values())
    assert {"GOODWILL", "300"} <= set(line.values())
    assert desk.run("import", "list").stdout.count('"group_reward"') == 1

    mia.undo(path)
    assert (desk.balances(*CARDS), mia.left_today()) == (BEFORE, 50_000)
    assert "The undo took back 300 points." in mia.console.get(path).text


def test_only_those_who_were_previewed_are_paid_on_approval(desk, mia):
    desk.configure(staff_limits={"manager": {"per_reward": 100, "per_day": 299}})
    admin, path = Staff(desk, "ada"), mia.reward_group(100, RICH)
    assert "Thanks: 100 points each to 3 members" in admin.console.get("/approvals").text
    assert desk.balances(*CARDS) == BEFORE

    desk.till("1003").reward(2000)  # would match now
    admin.on("3002", "status", status="active", reason="Cleared")  # could be paid now
    admin.reward("3004", 1, direction="take")  # no longer matches
    admin.on("3003", "status", status="suspended", reason="A doubt")
    admin.approve()
    assert desk.balances(*CARDS) == [12100, 5000, 5000, 5099, 5000]
    assert stats(mia, path) == ["2", "2", "200"]


def test_a_rejected_or_discarded_one_gives_nothing(desk, mia):
    rejected, discarded = mia.reward_group(20_001, RICH), mia.preview_group(100, RICH)
    desk.console("ada").send("/approvals/1/reject", reason="Too much")
    mia.console.get(discarded).submit("Discard")
    for path in (rejected, discarded):
        mia.console.post(f"{path}/options")
        assert "Nothing was given" in mia.console.get(mia.confirm(path)).text
    assert desk.balances(*CARDS) == BEFORE


def test_a_double_submit_and_two_workers_pay_nobody_twice(desk, mia, monkeypatch):
    monkeypatch.setattr(group_rewards, "BATCH", 1)
    path, other = mia.preview_group(100, RICH), Staff(desk, "mia")
    all_at_once(lambda: mia.confirm(path), lambda: other.confirm(path))
    mia.confirm(path)
    assert (desk.balances(*CARDS), mia.left_today()) == (PAID, 49_700)
    assert "get it twice" in mia.console.get(mia.preview_group(100, RICH)).text


def test_a_worker_that_stops_midway_is_taken_over_and_may_wake(desk, mia, monkeypatch):
    monkeypatch.setattr(group_rewards, "BATCH", 1)

    def stall_and_take_over():
        with desk.context():
            next(stalled := uploads.work_on_next())
            midway = desk.balances(*CARDS)
            advance(runs.CLAIM + clock.SECOND)
            work(desk)
            list(stalled)
        return midway

    mia.console.send(f"/group-rewards/new?{RICH}", name="Thanks", points="100")
    stall_and_take_over()
    assert stats(mia, "/imports/2") == ["3", "1", "300"]
    mia.console.get("/imports/2").submit("Reward 3 members")
    assert stall_and_take_over() == [12100, *BEFORE[1:]]
    assert (desk.balances(*CARDS), stats(mia, "/imports/2")) == (PAID, ["3", "1", "300"])


def test_spent_points_stay_and_count_towards_the_corrected_reward(desk, mia):
    path = mia.reward_group(1000, "max_balance=0")
    desk.till("1004").spend(600)
    mia.undo(path)
    assert "It left 600 points" in mia.console.get(path).text

    advance(clock.MINUTE)
    first, second = (mia.preview_group(700, "max_balance=0") for _ in range(2))
    assert stats(mia, first) == ["2", "0", "800"]
    mia.confirm(first)
    assert desk.balances("1004", "2004") == [100, 700]
    assert "more points than its preview showed" in mia.console.get(mia.confirm(second)).text
    assert desk.balances("1004", "2004") == [100, 700]


@pytest.mark.engine("sqlite")
def test_what_would_refuse_everyone_is_refused_in_the_form_and_again_at_the_start(desk, mia):
    for field, typed in (("points", "0"), ("points", "2000000000"), ("expires_on", "2020-01-01")):
        page = mia.console.send("/group-rewards/new", **{"name": "Hi", "points": "5", field: typed})
        assert (list(page.errors), page.values()["name"]) == ([field], "Hi")
    path = mia.preview_group(100, RICH)
    desk.configure(features={"adhoc_reward": False})
    assert "switched off in this program. Nothing was" in mia.console.get(mia.confirm(path)).text
    assert desk.balances(*CARDS) == BEFORE


def test_erasure_leaves_nothing_of_a_member_and_the_others_are_paid(desk, mia):
    path = mia.preview_group(20_001, RICH, name="Sorry: Mrs Wong, Mrs Park")
    mia.confirm(path)
    admin = Staff(desk, "ada")
    for card in ("3002", "3004"):
        admin.close(card)
        admin.on(card, "erase", confirm=True)
    admin.approve()
    assert desk.balances(*CARDS) == [32001, 5000, 25001, 5000, 3000]
    assert members_of(mia, path)["3004"] == "The account is closed."
    tables = ("imports", "import_problems", "adjustments", "audit_log")
    stored = str([desk.sql(f"SELECT * FROM {table}") for table in tables])
    assert "Wong" not in stored and "Park" not in stored
    assert "Sorry: Mrs [erased], Mrs [erased]: 20,001 points each" in stored
