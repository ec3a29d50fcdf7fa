"""A database or a backup that release 0.1.0 wrote opens whole."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

from services.base import clock
from services.base.database import schema
from tests.harness.books import expiring, liability, load, on, report, rows_of
from tests.harness.desk import DATA
from tests.harness.server import POINTDESK, process_environment

RELEASE = DATA / "release-1"
SEEN = json.loads((RELEASE / "seen.json").read_text(encoding="utf-8"))


def put_database(desk):
    packed = (RELEASE / "pointdesk.db.gz").read_bytes()
    (Path(desk.app.instance_path) / "pointdesk.db").write_bytes(gzip.decompress(packed))


@pytest.fixture(params=["sqlite file", "sqlite backup", "postgresql backup"])
def upgraded(request, new_desk):
    engine, source = request.param.split()
    desk = new_desk(engine)
    clock.stop_at(SEEN["now"])
    if source == "file":
        put_database(desk)
    done = desk.run("init") if source == "file" else desk.run("restore", RELEASE / "backup.gz")
    entries = len(rows_of(SEEN["exports"]["transactions"]))
    assert f"{entries} of {entries} entries" in done.stderr
    desk.partners = SEEN["partners"]
    desk.run("verify")
    yield desk
    desk.run("verify")


def test_everything_reads_and_retries_as_it_did(upgraded):
    desk = upgraded
    for card, points in SEEN["points"].items():
        till, before = desk.till(card), SEEN["history"][card]
        assert list(till.points()) == points
        assert [{name: each[name] for name in before[0]} for each in till.history()] == before
    for what, text in SEEN["exports"].items():
        before, after = rows_of(text), rows_of(desk.run("export", what).stdout)
        assert list(after[0])[: len(before[0])] == list(before[0])
        assert [{name: row[name] for name in before[0]} for row in after] == before

    assert desk.till("5005").reward(900, key="k-1").body == SEEN["keyed"]
    for spelling in ("R-77", "R-77  "):
        assert desk.till("1003").reward(120, externalReferenceId=spelling).status == 200
    load(desk, "rewards", SEEN["rewards"])
    for card, points in SEEN["points"].items():
        assert list(desk.till(card).points()) == points


def test_old_entries_get_the_lots_and_the_days_that_the_rules_give(upgraded):
    desk = upgraded
    assert {card: expiring(desk.till(card)) for card in ("5001", "5002", "5003", "5004")} == {
        "5001": [("2026-05-03", 150)],  # the void that took fresh points for expired ones stands
        "5002": [("2026-05-03", 650)],  # the refund took its own receipt's points
        "5003": [("2026-04-02", 450)],  # they came after the spending, so it did not take them
        "5004": [("2026-05-30", 1100)],  # they stood in for spent points, and came back
    }
    assert desk.till("5005").redeem(SEEN["held"]).status == 200
    assert expiring(desk.till("5005")) == [("2026-05-30", 900)]

    assert liability(desk, "2026-02")["Issued"] == "450"  # not the debit dated before its points
    march = liability(desk, "2026-03")
    assert march["Written off"] == "-5000"
    assert int(march["Closing"]) == sum(points for points, _ in SEEN["points"].values()) - 750
    assert [row["Net points"] for row in report(desk, "manual-rewards", "2026-03")] == ["60"]
    on("2026-04-03")
    assert desk.run_json("expire") == {"members": 1, "points": 450}


def test_a_migration_that_is_killed_leaves_the_release_database_and_runs_again(new_desk):
    desk = new_desk("sqlite")
    put_database(desk)
    # A trigger on the migration's last write holds it there until it is killed.
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    desk.sql(f"CREATE TRIGGER stall AFTER UPDATE ON alembic_version BEGIN SELECT ({endless}); END")
    environ = process_environment(desk.environ)
    with subprocess.Popen([*POINTDESK, "init"], env=environ, stderr=subprocess.PIPE) as running:
        assert b"Converting the ledger" in running.stderr.readline()
        running.kill()

    with desk.context():
        assert schema.stored_version() == "0002"
    desk.sql("DROP TRIGGER stall")
    desk.run("init"), desk.run("verify")
    assert dict(desk.sql("SELECT loyalty_id, balance FROM members")) == {
        card: points for card, (points, _) in SEEN["points"].items()
    }


def test_an_operators_own_objects_are_named_rather_than_lost(engine, new_desk):
    desk = new_desk(engine)
    with desk.context():
        schema.migrate("0002")
    desk.sql("ALTER TABLE entries ADD COLUMN erp_ref TEXT")
    desk.sql("CREATE VIEW bi AS SELECT points FROM entries")
    desk.sql("CREATE TABLE purchases (note TEXT)")

    said = desk.run("init", fails=True).stderr
    assert all(name in said for name in ("entries.erp_ref", "the view bi", "purchases, whose name"))
    for undo in ("DROP VIEW bi", "DROP TABLE purchases", "ALTER TABLE entries DROP COLUMN erp_ref"):
        desk.sql(undo)
    desk.run("init")
