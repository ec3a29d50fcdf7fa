import gzip
import json
import threading
from pathlib import Path

import pytest

from models.base import db
from services.base import calendar, clock
from services.base.database import schema
from services.events import sender
from tests.console.routes import furnish
from tests.harness.desk import PASSWORD, advance
from tests.harness.receiver import Receiver

NOT_COPIED = {"counters", "jobs", "logins", "nodes", "audit_log", "program"}


def contents(desk):
    with desk.context():
        return {
            name: sorted(map(repr, db.session.execute(table.select())))
            for name, table in db.metadata.tables.items()
            if name not in NOT_COPIED
        }


@pytest.mark.parametrize("target_engine", ["sqlite", "postgresql"])
def test_a_backup_restores_whole_on_either_engine(desk, new_desk, tmp_path, target_engine):
    token, copy = furnish(desk)["token"], new_desk(target_engine)
    desk.run("backup", tmp_path / "b")
    copy.run("restore", tmp_path / "b")

    assert contents(copy) == contents(desk)
    assert copy.run("program", "export").stdout == desk.run("program", "export").stdout
    assert copy.audited("member.note_added") == ["cleo"]
    copy.partners = desk.partners
    assert copy.till("2001").redeem(token).status == 200
    copy.run("user", "add", "new", "--role", "csr", "--password-stdin", stdin=PASSWORD)
    assert copy.console("new").send("/members/new", first_name="Al").status == 200
    copy.run("verify")
    assert (tmp_path / "b").stat().st_mode & 0o077 == 0


def test_closed_books_restore_as_they_were(desk, new_desk, tmp_path):
    copy = new_desk("postgresql" if desk.on_sqlite else "sqlite")
    month = f"{calendar.to_datetime(clock.now()):%Y-%m}"
    till = desk.till("2001")
    till.void(till.spend(500))
    advance(40 * clock.DAY)
    desk.run("close", month), desk.run("backup", tmp_path / "b")
    copy.run("restore", tmp_path / "b"), copy.run("verify")

    assert contents(copy) == contents(desk)
    report = ("report", "journal", "--month", month)
    assert copy.run(*report).stdout == desk.run(*report).stdout


def test_a_backup_under_load_is_of_one_instant(desk, engine, new_desk, tmp_path):
    till, stop = desk.till("2001"), threading.Event()

    def keep_busy():
        while not stop.is_set():
            till.reward(500), till.spend(500)

    writer = threading.Thread(target=keep_busy)
    writer.start()
    try:
        for number in range(3):
            desk.run("backup", tmp_path / str(number))
    finally:
        stop.set()
        writer.join()

    for number in range(3):
        copy = new_desk(engine)
        copy.run("restore", tmp_path / str(number))
        copy.run("verify")
    assert copy.sql("SELECT id FROM transactions WHERE type = 'ADHOC_REDEEM'")


def test_restore_refuses_a_damaged_file_or_a_used_instance(desk, engine, new_desk, tmp_path):
    whole, damaged, copy = tmp_path / "whole", tmp_path / "damaged", new_desk(engine)
    desk.run("backup", whole)
    packed = whole.read_bytes()
    lines = gzip.decompress(packed).splitlines(keepends=True)
    for content in (
        *(b"", b"text", packed[:-30], packed[:-1], packed[:-8] + bytes(8), packed + packed),
        gzip.compress(b"".join(lines[:-3])),
        gzip.compress(b"".join([lines[0], *lines[2:]])),
        gzip.compress(b"".join([*lines[:-1], b"[[1]]\n", lines[-1]])),
        gzip.compress(b"".join(lines).replace(b'"loyalty_id"', b'"card"')),
        gzip.compress(b'{"format": "pointdesk-backup"}\n'),
    ):
        damaged.write_bytes(content)
        for flags in [["--dry-run"], []] if desk.on_sqlite or content == packed[:-1] else []:
            refused = copy.run("restore", damaged, *flags, fails=True)
            assert "not a whole Pointdesk backup" in refused.stderr

    assert "not empty" in desk.run("restore", whole, fails=True).stderr
    damaged.write_text("someone's notes")
    assert "is kept" in desk.run("backup", damaged, fails=True).stderr
    copy.run("init")
    copy.run("restore", whole)
    assert copy.balances("1002") == [600]


def test_a_backup_of_an_older_schema_is_migrated_even_after_init(engine, new_desk, tmp_path):
    old, new, ready = (new_desk(engine) for _ in range(3))
    with old.context():
        schema.migrate("0002")
    old.sql("INSERT INTO households (name) VALUES ('kept')")
    old.sql("CREATE TABLE nodes (mine TEXT)")  # a later schema has a table of this name
    old.run("backup", tmp_path / "b")
    assert "at schema 0002" in old.run("restore", tmp_path / "b", "--dry-run").stdout
    ready.run("init")

    for copy in (new, ready):
        copy.run("restore", tmp_path / "b")
        assert copy.sql("SELECT name FROM households") == [("kept",)]
        assert copy.send("GET", "/healthz").status == 200
        copy.run("verify")


def test_whatever_else_is_in_a_database_is_left_alone(desk, engine, new_desk, tmp_path):
    path, copy = tmp_path / "b", new_desk(engine)
    desk.sql("CREATE TABLE jottings (member_id BIGINT REFERENCES members (id), words TEXT)")
    desk.sql("INSERT INTO jottings VALUES (1, 'no primary key')")
    desk.sql("CREATE VIEW rich AS SELECT id FROM members")
    desk.sql("ALTER TABLE households ADD COLUMN region TEXT")
    assert "left out: households.region, jottings." in desk.run("backup", path).stderr

    # Pointdesk 0.1 wrote other people's tables and columns into the file too.
    *lines, footer = map(json.loads, gzip.decompress(path.read_bytes()).splitlines())
    at = [isinstance(line, dict) and line.get("table") for line in lines].index("households")
    lines[at]["columns"].append("region")
    lines[at + 1] = [[*row, "north"] for row in lines[at + 1]]
    lines += [{"table": "jottings", "columns": ["id"]}, [[1]], {"rows": footer["rows"] + 1}]
    path.write_bytes(gzip.compress("".join(f"{json.dumps(line)}\n" for line in lines).encode()))
    copy.sql("CREATE TABLE mine AS SELECT 7 AS number")

    assert "left out: households.region, jottings." in copy.run("restore", path).stderr
    assert contents(copy) == contents(desk)
    assert copy.sql("SELECT number FROM mine") == [(7,)]


@pytest.mark.engine("sqlite")
def test_an_instance_with_no_members_replaces_a_backup_of_some_only_by_force(
    desk, new_desk, tmp_path
):
    path, empty = tmp_path / "b", new_desk("sqlite")
    empty.run("init")
    for instance in (empty, empty, desk, desk):
        instance.run("backup", path)
    kept = path.read_bytes()

    assert "--force" in empty.run("backup", path, fails=True).stderr
    assert path.read_bytes() == kept
    empty.run("backup", path, "--force")
    assert " 0 members" in empty.run("restore", path, "--dry-run").stdout


@pytest.mark.engine("sqlite")
def test_a_dry_run_stores_nothing_in_any_instance(desk, new_desk, tmp_path):
    desk.run("backup", tmp_path / "b")
    blank, before = new_desk("sqlite"), desk.sql("SELECT * FROM audit_log")
    [[members]] = desk.sql("SELECT count(*) FROM members")

    for instance in (desk, blank):
        assert f" {members} members" in instance.run("restore", "--dry-run", tmp_path / "b").stdout
    assert desk.sql("SELECT * FROM audit_log") == before
    assert (Path(blank.app.instance_path) / "pointdesk.db").stat().st_size == 0


def send_events(desk):
    with desk.context():
        for webhook_id in sender.webhooks_with_work():
            while sender.send_due(webhook_id, allow_private=True):
                pass


def test_a_copy_without_webhooks_calls_nobody(desk, engine, new_desk, tmp_path):
    copy, standin = new_desk(engine), new_desk(engine)
    copy.partners = desk.partners
    with Receiver() as production, Receiver() as staging:
        first = desk.run_json("webhook", "add", production.url)["id"]
        desk.till("1004").reward(1)
        desk.run("backup", tmp_path / "b")

        assert "Warning" not in copy.run("restore", tmp_path / "b", "--no-webhooks").stderr
        copy.run("webhook", "add", staging.url)
        copy.till("1004").reward(2)
        send_events(copy)
        assert (len(production.received), len(staging.received)) == (0, 1)

        copy.run("webhook", "enable", first)
        send_events(copy)
        assert [each["sequence"] for each in production.events("BALANCE_UPDATE")] == [2]

        warning = standin.run("restore", tmp_path / "b").stderr
        assert "--no-webhooks" in warning and "127.0.0.1" in warning
        send_events(standin)
        assert [each["sequence"] for each in production.events("BALANCE_UPDATE")] == [2, 1]
