"""What the database itself guarantees, and how its faults are met."""

import sqlite3
import threading
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event

from models.base import db
from services.base.database import schema
from services.base.database.transactions import transactional
from services.ledger import accounts
from tests.harness.desk import all_at_once


def test_the_migrations_match_the_models(desk):
    with desk.context():
        context = MigrationContext.configure(db.session.connection())
        assert compare_metadata(context, db.metadata) == []


def test_an_older_or_newer_schema_is_refused_with_what_to_do(engine, new_desk):
    desk = new_desk(engine)
    assert "pointdesk init" in desk.run("serve", fails=True).stderr
    with desk.context():
        schema.migrate("0001")
    assert "older" in desk.run("serve", fails=True).stderr
    assert "pointdesk init" in desk.send("GET", "/healthz").body["detail"]
    desk.run("init"), desk.run("init")
    assert desk.send("GET", "/healthz").status == 200

    desk.sql("UPDATE alembic_version SET version_num = '9999'")
    for command in ("serve", "init"):
        assert "Upgrade Pointdesk" in desk.run(command, fails=True).stderr


def assert_unavailable(answer):
    assert (answer.status, answer.body["errorCode"]) == (503, "SERVICE_UNAVAILABLE")
    assert int(answer.headers["Retry-After"]) > 0


def test_a_busy_database_gives_503_and_reads_go_on(desk):
    till = desk.till("1004")
    if desk.on_sqlite:
        other = sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")
    else:
        other = psycopg.connect(desk.environ["POINTDESK_DATABASE_URL"])
    other.execute("UPDATE members SET tier = tier")

    assert till.points() == (0, 0)
    assert_unavailable(till.reward(5))
    other.close()
    assert till.reward(5).status == 200


@pytest.mark.engine("sqlite")
def test_a_full_database_gives_503_and_loses_nothing(desk):
    node = desk.variant()
    with node.context():
        engine = db.engine

    def cap_size(connection, _record):
        connection.execute("PRAGMA max_page_count = 1")  # which means its present size

    till = node.till("1004")
    event.listen(engine, "connect", cap_size)
    node.disconnect()
    answers = [till.reward(1, externalReferenceId=f"{n:0200}") for n in range(60)]
    assert_unavailable(answers[-1])

    event.remove(engine, "connect", cap_size)
    node.disconnect()
    till.reward(1)
    assert till.points()[0] == 1 + sum(answer.status == 200 for answer in answers)


@pytest.mark.engine("postgresql")
def test_a_database_that_is_down_gives_503_until_it_is_back(desk, postgres):
    till, console = desk.till("1004"), desk.console("cy")
    postgres.stop()
    try:
        assert_unavailable(till.reward(5))
        assert desk.send("GET", "/healthz").status == 503
        assert "Back in a moment" in console.get("/members").text
        assert "cannot be used" in desk.run("verify", fails=True).stderr
    finally:
        postgres.start()
    assert till.reward(5).status == 200


@pytest.mark.engine("postgresql")
def test_a_deadlock_is_retried(desk):
    both_hold_one, attempts = threading.Barrier(2), []

    @transactional
    def lock_both(first, second):
        attempts.append(first)
        accounts.lock(first)
        if len(attempts) <= 2:
            both_hold_one.wait(10)
        return accounts.lock(second).id

    def run(*order):
        with desk.context():
            return lock_both(*order)

    assert all_at_once(lambda: run(1, 2), lambda: run(2, 1)) == [2, 1]
    assert len(attempts) == 3
