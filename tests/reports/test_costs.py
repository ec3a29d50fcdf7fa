"""The dashboard and the liability report read stored totals, and long reads give way to tills."""

import time

import pytest
from sqlalchemy import event

from models.base import db
from services.base import pacing
from services.ledger import tier_totals, totals
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.harness.books import liability, load, on
from tests.test_query_costs import cost

FIGURES = ("/", "/dashboard/figures", "/reports/liability.csv?since=2031-03-01&until=2031-03-31")
TIERING = {"basis": "SPEND", "currency": "USD", "period": "MONTH", "thresholds": {"TIER1": 100}}


@pytest.fixture
def tiered(desk):
    """Points are pending for 30 days. They are worth a cent, or two in the tier that $100 earns."""
    on("02-01")
    give_rules(desk, POINT_A_DOLLAR, tiering=TIERING, earning={"pending_for": "30d"})
    rule = desk.rule_api("getRedemptionRule/1").body
    rule["amountIssued"]["amount"] = "0.02"
    added = desk.rule_api("addRedemptionRule", rule | {"loyaltyTierLevel": {"name": "TIER1"}})
    assert added.status == 200
    return desk


def fold(desk):
    with desk.context():
        totals.fold(), tier_totals.fold()


def folded_or_not(desk, read):
    """What is read must not depend on how much has been folded in."""
    before = read()
    desk.run("verify")
    fold(desk)
    assert read() == before
    return before


def line(desk, name, column, month="03"):
    """From the console, which leaves folding to the background work."""
    path = f"/reports/liability.csv?since=2031-{month}-01&until=2031-{month}-28"
    rows = (row.split(",") for row in desk.console("mia").get(path).response.text.splitlines())
    return next(row[column] for row in rows if row[0] == name)


def test_a_members_whole_history_is_valued_by_the_tier_that_they_have_now(tiered):
    def closings():
        return [line(tiered, "Closing", 3, month) for month in ("02", "03")]

    assert folded_or_not(tiered, closings) == ["381.00", "381.00"]  # 600 of 37,500 are in the tier
    on("03-10")
    till = tiered.till("1003")  # who has 3,000
    till.buy(40)
    reaching = till.buy(60)
    assert folded_or_not(tiered, closings) == ["411.00", "413.00"]

    till.give_back(reaching), till.buy(70), till.reward(5)  # down, and up again
    load(tiered, "members", "loyalty_id,tier\n1002,NONE\n2003,TIER1\n")  # they have 600 and 1,000
    tiered.run("expire")
    assert folded_or_not(tiered, closings) == ["415.00", "417.30"]
    assert tiered.sql("SELECT * FROM tier_moves") == []

    on("05-01")
    tiered.run("expire")
    assert folded_or_not(tiered, closings) == ["385.00", "386.15"]


def test_verify_finds_tier_totals_that_are_wrong(tiered):
    tiered.till("1003").buy(100)
    fold(tiered)
    tiered.sql("UPDATE tier_totals SET points = points + 1")
    failed = tiered.run("verify", fails=True)
    assert "stored tier totals" in failed.output
    tiered.sql("UPDATE tier_totals SET points = points - 1")


def test_pending_points_are_exact_to_the_minute(tiered):
    def pending():
        return [line(tiered, "Pending", 1, month) for month in ("02", "03")]

    for time_, amount in (("12:01", 1), ("12:07", 2), ("12:15", 4), ("12:16", 8)):
        on("02-03", time_)
        tiered.till("1004").buy(amount)
    returned = tiered.till("1004").buy(16)
    on("03-02")
    tiered.till("1004").give_back(returned)
    assert folded_or_not(tiered, pending) == ["31", "15"]
    for time_, left in (("12:00", "15"), ("12:01", "14"), ("12:14", "12"), ("12:15", "8")):
        on("03-05", time_)
        assert pending() == ["31", left]
    on("04-01")
    assert [liability(tiered, month)["Pending"] for month in ("2031-02", "2031-03")] == ["31", "0"]


def test_pending_points_leave_out_what_is_booked_on_a_later_day(tiered):
    tiered.configure(earning={"pending_for": "5m"}, program={"time_zone": "Europe/Paris"})
    on("03-28", "23:01")  # in Paris it is the 29th
    tiered.till("1004").buy(7)
    tiered.configure(program={"time_zone": "America/Toronto"})
    assert folded_or_not(tiered, lambda: line(tiered, "Pending", 1)) == "0"


def enrol_buyers(desk, cards):
    """Each reaches the tier, with points that are pending."""
    load(desk, "members", "loyalty_id,opening_balance\n" + "".join(f"{n},10\n" for n in cards))
    for card in cards:
        assert desk.till(str(card)).buy(100)["tier"] == "TIER1"
    fold(desk)


def steps_taken(desk, call):
    """Of SQLite's virtual machine, which takes several for each row that it reads."""
    steps = []

    def watch(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 1)

    with desk.context():
        engine = db.engine
    event.listen(engine, "checkout", watch)
    assert call().status == 200
    event.remove(engine, "checkout", watch)
    desk.disconnect()
    return len(steps)


@pytest.mark.engine("sqlite")
def test_the_figures_read_no_more_rows_as_the_program_grows(tiered):
    def steps_after_enrolling(cards):
        enrol_buyers(tiered, cards)
        tiered.till("1003").buy(100), tiered.till("1002").reward(1)  # a tail that is not folded in
        console = tiered.console("mia")
        for path in FIGURES:
            console.get(path)  # opens a connection, and fills the caches
        return [steps_taken(tiered, lambda path=path: console.get(path)) for path in FIGURES]

    on("03-10")
    steps_after_enrolling([9000])
    few, many = steps_after_enrolling([9001]), steps_after_enrolling(range(9002, 9042))
    assert all(0 < later <= first + 10 for first, later in zip(few, many, strict=True)), (few, many)


@pytest.mark.engine("postgresql")
def test_the_figures_take_a_fixed_few_statements(tiered):
    on("03-10", "12:05")
    enrol_buyers(tiered, [9000])
    console = tiered.console("mia")
    console.get("/dashboard/figures")
    counts = [len(cost(tiered, lambda path=path: console.get(path))) for path in FIGURES]
    assert all(count <= most for count, most in zip(counts, [8, 10, 13], strict=True)), counts


@pytest.mark.engine("sqlite")
def test_a_long_read_rests_only_while_tills_are_served(desk, monkeypatch):
    till, console, sleep, rests = desk.till("1004"), desk.console("mia"), time.sleep, []

    def long_read(meanwhile):
        for _ in range(3):
            sleep(0.011)
            assert meanwhile().status == 200
            yield

    list(pacing.paced(each for each in ()))  # takes the rest that an earlier read may have left
    monkeypatch.setattr(time, "sleep", rests.append)
    assert len(list(pacing.paced(long_read(lambda: console.get("/approvals"))))) == 3
    assert rests == []
    list(pacing.paced(long_read(lambda: till.reward(5))))
    assert len(rests) == 3
