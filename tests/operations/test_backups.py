import gzip
import threading

import pytest

from models.base import db
from services.base.database import schema
from tests.console.routes import furnish
from tests.harness.desk import PASSWORD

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
    lines = gzip.decompress(whole.read_bytes()).splitlines(keepends=True)
    for content in (b"", b"text", whole.read_bytes()[:-30], gzip.compress(b"".join(lines[:-3]))):
        damaged.write_bytes(content)
        assert "not a whole Pointdesk backup" in copy.run("restore", damaged, fails=True).stderr

    assert "not empty" in desk.run("restore", whole, fails=True).stderr
    damaged.write_text("someone's notes")
    assert "is kept" in desk.run("backup", damaged, fails=True).stderr
    copy.run("init")
    copy.run("restore", whole)
    assert copy.balances("1002") == [600]


def test_a_backup_of_an_older_schema_is_migrated(engine, new_desk, tmp_path):
    old, new = new_desk(engine), new_desk(engine)
    with old.context():
        schema.migrate("0001")
    old.sql("INSERT INTO households (name) VALUES ('kept')")
    old.run("backup", tmp_path / "b")
    new.run("restore", tmp_path / "b")

    assert new.sql("SELECT name FROM households") == [("kept",)]
    assert new.send("GET", "/healthz").status == 200
