"""The speed of the hot routes and list pages, guarded without a stopwatch."""

import re
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import event

from models.base import db
from services.base import clock
from services.ledger import totals
from services.operations import housekeeping
from tests.harness.books import load_rewards

# No request may read all of one of these, or write a row that every member shares.
GROWING = "members|cards|search_terms|entries|holds|activities|deliveries|member_sessions"
GROWING += "|transactions|lots|allocations|purchases|returns|awards"
SHARED = (
    "program|partners|access_tokens|rules|rule_versions|webhooks|counters|day_totals|lot_totals"
    "|tier_totals"
)


@contextmanager
def statements(desk):
    """As the driver's cursors see them. On PostgreSQL, a till's write goes round those."""
    seen = []

    class Counting(psycopg.Cursor):
        def execute(self, query, *values, **options):
            seen.append(query)
            return super().execute(query, *values, **options)

        def executemany(self, query, *values, **options):
            seen.append(query)
            return super().executemany(query, *values, **options)

    def watch(connection, *_):
        if desk.on_sqlite:
            connection.set_trace_callback(seen.append)
        else:
            connection.cursor_factory = Counting

    desk.disconnect()  # an open connection has cursors that do not count
    with desk.context():
        engine = db.engine
    event.listen(engine, "checkout", watch)
    try:
        yield seen
    finally:
        event.remove(engine, "checkout", watch)


def cost(desk, call):
    with statements(desk) as seen:
        assert call().status == 200
    return list(seen)


def till_calls(desk, card):
    till = desk.till(card)
    token = till.reserve(500)["reservationToken"]
    return {
        "reward": lambda: till.reward(5, externalReferenceId="R-1"),
        "reserve": lambda: till.reserve(500),
        "redeem": lambda: till.redeem(token, externalReferenceId="R-2"),
        "balance": lambda: till.call("GET", "~/balance"),
    }


def page_calls(desk):
    console = desk.console("ada")
    paths = [
        desk.page_of("2001"),
        "/search/suggestions?q=rossi",
        "/reservations",
        "/audit",
        "/approvals",
        "/rules",
        "/members/list",
    ]
    return {path: lambda path=path: console.get(path) for path in paths}


def on_the_wire(desk, call):
    """Every message to and from PostgreSQL, by libpq's own trace."""
    desk.disconnect()  # so that no statement is prepared yet, or about to be
    with desk.context():
        wire = db.session.connection().connection.dbapi_connection.pgconn
    with tempfile.TemporaryFile("w+") as trace:
        wire.trace(trace.fileno())
        assert call().status == 200
        wire.untrace()
        trace.seek(0)
        return trace.read()


@pytest.mark.skipif(sys.platform != "linux", reason="psycopg traces only on Linux")
@pytest.mark.engine("postgresql")
@pytest.mark.parametrize("card", ["1003", "2001"], ids=["alone", "household"])
def test_a_tills_call_takes_a_fixed_few_round_trips_and_shares_no_row(desk, card):
    costs = {name: on_the_wire(desk, call) for name, call in till_calls(desk, card).items()}

    assert {name: messages.count("\tReadyForQuery\t") for name, messages in costs.items()} == {
        "reward": 3,
        "reserve": 4,
        "redeem": 5,
        "balance": 7,
    }
    for messages in costs.values():
        assert "access_tokens" in messages
        assert not re.search(rf"(UPDATE|INTO|OF) ({SHARED})\b", messages)


@pytest.mark.engine("postgresql")
def test_a_page_takes_no_more_statements_as_its_list_grows(desk):
    pages = page_calls(desk)

    def costs_after_work_by(*cards):
        for card in cards:
            desk.till(card).reward(3000), desk.till(card).spend(500), desk.till(card).reserve(500)
            desk.console("cy").send(f"{desk.page_of(card)}/reward", points="2001").submit()
        return [len(cost(desk, call)) for call in pages.values()]

    few = costs_after_work_by("2001")
    assert costs_after_work_by("2001", "2002", "1002", "1003", "001001") == few
    assert all(count <= most for count, most in zip(few, [25, 5, 5, 5, 6, 5, 6], strict=True)), few


def whole_table_reads(desk, seen):
    with closing(sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")) as planner:
        return [
            statement
            for statement in seen
            for *_, step in planner.execute(f"EXPLAIN QUERY PLAN {statement}")
            if re.match(rf"SCAN ({GROWING})", step)
        ]


def inside_writes(seen):
    for start, statement in enumerate(seen):
        if statement == "BEGIN IMMEDIATE":
            yield from seen[start + 1 : seen.index("COMMIT", start)]


@pytest.mark.engine("sqlite")
def test_no_hot_statement_reads_a_whole_table(desk):
    for call in (till_calls(desk, "2001") | page_calls(desk)).values():
        assert whole_table_reads(desk, cost(desk, call)) == []


@pytest.mark.engine("sqlite")
def test_no_batch_reads_a_whole_table_while_tills_wait_for_it(desk, tmp_path):
    (members := tmp_path / "members.csv").write_text(
        "loyalty_id,email,household,household_role,opening_balance\n"
        "9001,new@example.com,Lake,PRIMARY,10\n1003,known@example.com,Lake,SECONDARY,\n"
    )
    (rewards := tmp_path / "rewards.csv").write_text(
        "loyalty_id,business_unit,issuer_id,reward_id,points,reference\n"
        "9001,GROCERY,SHOP,PURCHASE,5,R-1\n1003,GROCERY,SHOP,PURCHASE,5,\n"
    )
    desk.configure(expiry={"after_months": 1})
    desk.till("2001").reserve(500)

    with statements(desk) as seen:
        desk.run("import", "members", members)
        desk.run("import", "rewards", rewards)
        clock.stop_at(clock.now() + 90 * clock.DAY)
        with desk.context():
            assert housekeeping.run_if_due(clock.HOUR)

    written = list(inside_writes(seen))
    for step in ("INSERT INTO members", "'EXPIRY'", "DELETE FROM member_sessions"):
        assert any(step in statement for statement in written), step
    assert whole_table_reads(desk, written) == []


@pytest.mark.engine("sqlite")
def test_a_reservation_reads_one_page_of_however_many_lots(desk):
    load_rewards(desk, [("1004", 500, "", n, f"{2040 + n}-01-01") for n in range(50)])
    till = desk.till("1004")

    [lots] = [each for each in cost(desk, lambda: till.reserve(500)) if "lots.earned_at" in each]
    with closing(sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")) as database:
        assert len(database.execute(lots).fetchall()) < 10
        assert "TEMP B-TREE" not in str(database.execute(f"EXPLAIN QUERY PLAN {lots}").fetchall())


@pytest.mark.engine("postgresql")
def test_a_fold_after_a_large_import_scans_no_whole_table(desk, tmp_path):
    count = 3000
    (members := tmp_path / "members.csv").write_text(
        "loyalty_id,opening_balance\n" + "".join(f"9{n:05},10\n" for n in range(count))
    )
    desk.run("import", "members", members)

    with desk.context():
        engine, plans = db.engine, []

        @event.listens_for(engine, "before_cursor_execute")
        def explain(connection, cursor, statement, values, *_):
            if "GROUP BY" in statement:
                cursor.execute(f"EXPLAIN {statement}", values)
                plans.append(str(cursor.fetchall()))

        totals.fold()
        event.remove(engine, "before_cursor_execute", explain)

    assert len(plans) == 2
    assert not re.search("Seq Scan on (entries|lots)|using pk_entries", str(plans))


def most_rows_in(step):
    return max([step["Actual Rows"], *map(most_rows_in, step.get("Plans", []))])


@pytest.mark.engine("postgresql")
def test_an_export_after_a_large_import_reads_each_row_once(desk, tmp_path):
    count, batch = 5000, 2000
    with desk.context():
        engine = db.engine
    with engine.begin() as connection:  # the planner still believes in a small program
        for table in ("members", "cards", "entries"):
            connection.exec_driver_sql(f"ALTER TABLE {table} SET (autovacuum_enabled = off)")
        connection.exec_driver_sql("ANALYZE")
    (members := tmp_path / "members.csv").write_text(
        "loyalty_id,opening_balance\n" + "".join(f"9{n:05},10\n" for n in range(count))
    )
    desk.run("import", "members", members)
    batches = []

    @event.listens_for(engine, "before_cursor_execute")
    def keep(connection, cursor, statement, values, *_):
        if statement.startswith("SELECT") and batch in values.values():
            batches.append((statement, values))

    desk.run("export", "members"), desk.run("export", "transactions")
    event.remove(engine, "before_cursor_execute", keep)

    assert len(batches) >= 2 * count / batch
    with engine.connect() as connection:
        for statement, values in batches:
            plan = connection.exec_driver_sql(f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", values)
            assert most_rows_in(plan.scalar_one()[0]["Plan"]) <= batch, statement
