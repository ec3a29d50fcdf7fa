"""Tills' writes share commits and round trips, and each still stands or falls by itself."""

import sqlite3
import threading
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from sqlalchemy import event, select
from sqlalchemy.exc import IntegrityError

from models.base import db
from models.ledger import Transaction
from models.members import Household
from services.base.actors import OPERATOR
from services.base.database import tills
from services.base.database.statements import Statement, run_sql
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.earning import rewards
from services.earning.rewards import Reward
from services.program.current import current_program
from tests.harness.desk import all_at_once


def reward(member_id, points):
    wanted = Reward("GROCERY", "SHOP", "PURCHASE", points)
    return rewards.issue(current_program(), member_id, wanted, OPERATOR)


def outcome_of(desk, work):
    try:
        with desk.context(), tills.serving():
            return transactional(work)()
    except Exception as error:
        return error


def in_one_commit(desk, first, *others):
    """The first keeps the database until the others wait behind it."""
    has_begun, have_come = threading.Event(), threading.Barrier(len(others) + 1)

    def lead():
        if not has_begun.is_set():
            has_begun.set(), have_come.wait(10), time.sleep(0.5)
        return first()

    def follow(work):
        has_begun.wait(10), have_come.wait(10)
        return outcome_of(desk, work)

    return all_at_once(partial(outcome_of, desk, lead), *(partial(follow, w) for w in others))


def households(desk):
    return {name for [name] in desk.sql("SELECT name FROM households")}


@pytest.mark.engine("sqlite")
def test_writes_that_wait_together_commit_once_and_fail_alone(desk):
    member, before, seen = desk.member("1004").id, households(desk), []
    with desk.context():
        engine = db.engine

    def with_a_household(name, then):
        reward(member, 100)
        db.session.add(Household(name=name))
        db.session.flush()
        return then()

    def refuse():
        raise Refusal(Reason.INVALID, "No.")

    def watch(connection, *_):
        connection.set_trace_callback(seen.append)

    event.listen(engine, "checkout", watch)
    outcomes = in_one_commit(
        desk,
        partial(reward, member, 1),
        partial(with_a_household, "Kept", lambda: "done"),
        partial(with_a_household, "Refused", refuse),
        partial(with_a_household, "Broken", lambda: run_sql("DELETE FROM entries")),
        partial(with_a_household, "Unflushed", lambda: db.session.add(Household(name=None))),
        partial(reward, member, 20),
    )
    event.remove(engine, "checkout", watch)

    assert [type(each) for each in outcomes[1:5]] == [str, Refusal, *[IntegrityError] * 2]
    assert seen.count("COMMIT") == 1
    assert (desk.balances("1004"), households(desk) - before) == ([121], {"Kept"})
    desk.run("verify")


@pytest.mark.engine("sqlite")
def test_nobody_is_answered_before_the_shared_commit(desk):
    member = desk.member("1004").id

    def stored_when_answered():
        with desk.context(), tills.serving():
            receipt = reward(member, 1)
        with closing(sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")) as other:
            query = "SELECT count(*) FROM transactions WHERE transaction_id = ?"
            return other.execute(query, [receipt.transaction_id]).fetchone()[0]

    for _ in range(5):
        assert all_at_once(*[stored_when_answered] * 6) == [1] * 6


@pytest.mark.engine("sqlite")
def test_a_shared_commit_that_fails_fails_for_everyone(desk):
    member = desk.member("1004").id

    def spoil_the_commit():
        run_sql("PRAGMA defer_foreign_keys = ON")
        run_sql("INSERT INTO reminders VALUES (-1, '2031-01-01')")

    outcomes = in_one_commit(desk, partial(reward, member, 1), spoil_the_commit)

    assert [type(each) for each in outcomes] == [IntegrityError] * 2
    assert desk.till("1004").reward(5).status == 200
    assert desk.balances("1004") == [5]


@pytest.mark.engine("postgresql")
def test_a_write_that_fails_with_its_commit_leaves_nothing_and_frees_its_locks(desk):
    member = desk.member("1004").id
    desk.sql("ALTER TABLE lots ADD CONSTRAINT unlucky CHECK (points <> 13)")

    assert isinstance(outcome_of(desk, partial(reward, member, 13)), IntegrityError)

    assert desk.variant().till("1004").reward(1).status == 200
    assert desk.till("1004").reward(2).status == 200
    assert desk.balances("1004") == [3]


@pytest.mark.engine("postgresql")
def test_a_till_goes_on_after_its_connection_has_dropped_its_plans(desk):
    till = desk.till("1004")

    @transactional
    def refuse():
        raise Refusal(Reason.INVALID, "No.")

    till.reward(1)
    with desk.context(), pytest.raises(Refusal):
        refuse()
    till.reward(10)
    desk.sql("DEALLOCATE ALL")
    till.reward(100)

    assert desk.balances("1004") == [111]


@pytest.mark.engine("sqlite")
def test_a_refusal_never_rests_on_work_that_was_rolled_back(desk):
    member = desk.member("1004").id

    def refuse_by_name(*, with_a_change):
        rewarded = select(Transaction.transaction_id).filter_by(member_id=member)
        [transaction_id] = Statement(rewarded).one()
        if with_a_change:
            reward(member, 5)
        raise Refusal(Reason.INVALID, transaction_id)

    refusals = [partial(refuse_by_name, with_a_change=each) for each in (False, True)]
    receipt, *refused = in_one_commit(desk, partial(reward, member, 1), *refusals)

    assert [each.sentence for each in refused] == [receipt.transaction_id] * 2
    assert desk.balances("1004") == [1]
