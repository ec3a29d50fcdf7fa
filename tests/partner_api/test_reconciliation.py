"""A partner checks its day against ours."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import pytest

from services.base import clock
from services.base.actors import Actor
from services.base.database.transactions import transactional
from services.earning import rewards
from services.earning.rewards import Reward
from services.ledger import accounts, voids
from services.ledger.journal import Journal
from services.program.current import current_program
from tests.harness.books import import_reward, on
from tests.harness.desk import advance

DAY = "day=2031-03-10"


def void_by_staff(desk, card, transaction_id):
    member_id, manager = desk.member(card).id, desk.actor("mia")
    with desk.context():
        return voids.void(current_program(), member_id, transaction_id, manager).transaction_id


def summary(rows):
    return [(e["type"], e["points"], e["value"] and e["value"]["amount"]) for e in rows]


@contextmanager
def slow_reward(desk, card):
    """One of the tills' writes, which has read the time and has yet to insert anything."""
    begun, may_finish = threading.Event(), threading.Event()
    member_id, tills = desk.member(card).id, Actor.of_partner(1, "tills", ["SHOP"], [])

    @transactional
    def write():
        account = accounts.lock(member_id)
        journal = Journal(current_program(), tills)
        rewards.add(journal, account, Reward("GROCERY", "SHOP", "PURCHASE", 77))
        begun.set(), may_finish.wait(30)
        journal.write()

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(_within, desk, write)
        assert begun.wait(30)
        try:
            yield pool, may_finish
        finally:
            may_finish.set()
            writing.result()


def _within(desk, work):
    with desk.context():
        work()


def test_a_day_has_the_partners_own_and_whatever_undid_them(desk):
    on("03-10")
    till, airline = desk.till("2001"), desk.till("2001", "airline")
    earned = till.reward(300, externalReferenceId="R-1", channel="POS")["transactionId"]
    spent = till.spend(900)
    flown = airline.reward(40, issuerId="AIR", rewardId="FLIGHT", businessUnit="FUEL")
    voided = void_by_staff(desk, "2001", spent)
    import_reward(desk, "2001", 55, "03-10", "R-2")
    import_reward(desk, "2001", -100, "03-10", "R-1")

    rows = till.recorded(DAY)
    assert summary(rows) == [
        *(("ADHOC_REWARD", 300, None), ("ADHOC_REDEEM", -900, "9.00")),
        *(("VOID", 900, "-9.00"), ("ADHOC_REWARD", -100, None)),
    ]
    assert [each["originalTransactionId"] for each in rows] == [None, None, spent, earned]
    assert {each["accountId"] for each in rows} == {till.account_id}
    assert rows[2]["transactionId"] == voided
    [in_history] = [each for each in till.history() if each["transactionId"] == earned]
    assert rows[0].items() >= in_history.items()
    assert till.recorded(f"{DAY}&limit=1") == till.recorded(f"{DAY}&limit=4") == rows

    on("03-11", "00:00")
    void_by_staff(desk, "2001", rows[3]["transactionId"]), void_by_staff(desk, "2001", earned)
    undone = void_by_staff(desk, "2001", flown["transactionId"])
    till, airline = desk.till(), desk.till("2001", "airline")
    assert till.recorded(DAY) == rows
    assert [each["points"] for each in till.recorded("day=2031-03-11")] == [100, -300]
    by_receipt = till.recorded("externalReferenceId=R-1&limit=3")
    assert [each["points"] for each in by_receipt] == [300, -100, 100, -300]
    assert airline.recorded("externalReferenceId=R-1") == []
    assert [
        (each["transactionId"], each["originalTransactionId"]) for each in airline.history()
    ] == [
        (undone, flown["transactionId"]),
        (flown["transactionId"], None),
    ]


def test_a_return_adds_up_whatever_became_of_the_points(desk, shop):
    till = shop()
    sale = till.buy("700.00", externalReferenceId="S-1", occurredAt=clock.now() - 2 * clock.DAY)
    paid = till.buy("20.00", reservationToken=till.reserve(600)["reservationToken"])
    first, second = till.give_back(sale), till.give_back(paid)
    till.reward(50)

    rows = till.recorded(DAY)
    assert summary(rows) == [
        *(("PURCHASE", 700, None), ("ADHOC_REDEEM", -600, "6.00"), ("PURCHASE", 14, None)),
        *(("RETURN", -114, None), ("RETURN", 600 - 14, "-6.00")),
        ("ADHOC_REWARD", 50, None),  # and no repayment, which is the member's own affair
    ]
    assert rows[0]["recordedAt"] - rows[0]["timestamp"] == 2 * clock.DAY
    for row, answer in zip(rows[3:], (first, second), strict=False):
        assert row["pointsRestored"] == answer["pointsRestored"]
        taken = row["pointsRestored"] - row["points"]
        assert taken + row["pointsNotTaken"] == answer["pointsReversed"]
    assert till.recorded("externalReferenceId=S-1") == [rows[0], rows[3]]


def test_a_finished_day_waits_for_a_write_from_before_midnight(desk):
    on("03-10", "23:59:59")
    till = desk.till()
    with slow_reward(desk, "1003") as (pool, may_finish):
        advance(2 * clock.SECOND)
        reading = pool.submit(till.recorded, DAY)
        assert not wait([reading], timeout=0.3).done
        may_finish.set()
        assert [each["points"] for each in reading.result()] == [77]


@pytest.mark.engine("postgresql")
def test_paging_does_not_pass_a_write_that_commits_late(desk):
    on("03-10")
    till = desk.till("1002")
    with slow_reward(desk, "1003") as (pool, may_finish):
        advance(1), till.reward(1), till.reward(2)
        reading = pool.submit(till.recorded, f"{DAY}&limit=1")
        assert not wait([reading], timeout=0.3).done
        may_finish.set()
        assert [each["points"] for each in reading.result()] == [77, 1, 2]


def test_a_day_that_was_read_outlasts_a_change_of_zone(desk):
    for day, time, points in (("03-10", "00:30", 1), ("03-10", "23:30", 2), ("03-11", "00:30", 3)):
        on(day, time), desk.till("1003").reward(points)
    read = desk.till().recorded(DAY)
    desk.configure(program={"time_zone": "America/Vancouver"})
    on("03-12")
    till = desk.till()
    assert till.recorded(DAY) == read
    days = [till.recorded(f"day=2031-03-{day}") for day in ("09", "10", "11")]
    assert [[each["points"] for each in rows] for rows in days] == [[], [1, 2], [3]]


@pytest.mark.engine("sqlite")
def test_a_bad_query_names_its_field(desk):
    theirs = desk.till("1003").reward(5, externalReferenceId="R-1")["transactionId"]
    airline = desk.till(partner="airline")
    for query, field in (
        *(("", "day or externalReferenceId"), ("day=2031-02-30", "day"), ("day=20310310", "day")),
        *(("day=9999-12-31", "day"), (f"{DAY}&limit=1001", "limit"), (f"{DAY}&limit=0", "limit")),
        (f"externalReferenceId=R-1&after={theirs}", "after"),
    ):
        refused = airline.call("GET", f"/client/transactions?{query}")
        assert (refused.status, refused.error[: len(field)]) == (400, field)


@pytest.mark.engine("sqlite")
def test_a_late_reward_is_booked_when_it_occurred_and_listed_when_it_came(desk, member_app):
    on("03-10")
    till, late = desk.till("1004"), clock.now() - 20 * clock.DAY
    till.reward(321, occurredAt=late, externalReferenceId="R-1")
    assert [each["timestamp"] for each in till.recorded(DAY)] == [late]
    assert desk.sql("SELECT booked_on FROM transactions WHERE reference = 'R-1'") == [
        ("2031-02-18",)
    ]
    for outside in (-31 * clock.DAY, 6 * clock.MINUTE):
        assert "occurredAt" in till.reward(5, occurredAt=clock.now() + outside).error

    shares_the_issuer = member_app("1004").reward(5, externalReferenceId="R-1")
    assert shares_the_issuer.status == 409 and "321" not in shares_the_issuer.error
