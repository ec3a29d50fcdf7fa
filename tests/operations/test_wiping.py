"""What an erasure takes out of the tables leaves SQLite's files too."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from services.operations import erasure
from tests.harness.server import wait_until
from tests.members.test_erasure import close_and_erase, enrol_by_list, leaks_in_files


@pytest.mark.engine("sqlite")
def test_a_live_server_wipes_the_files_once_a_long_read_has_ended(desk, tmp_path):
    console, page = enrol_by_list(desk, tmp_path)
    with closing(sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")) as other:
        other.executescript(  # as version 0.1 left an upload behind
            "PRAGMA secure_delete = OFF; CREATE TABLE upload AS "
            "SELECT printf('%.900000c', 'x') || 'Quillfeather' AS content; DROP TABLE upload; BEGIN"
        )
        other.execute("SELECT count(*) FROM members").fetchall()
        close_and_erase(console, page)
        assert leaks_in_files(desk)
    desk.disconnect()

    with desk.serve("--workers", 1):
        wait_until(lambda: not leaks_in_files(desk))


@pytest.mark.engine("sqlite")
def test_a_file_that_is_too_large_to_rewrite_at_once_is_compacted_on_request(
    desk, tmp_path, monkeypatch
):
    monkeypatch.setattr(erasure, "LARGEST_REWRITTEN", 0)
    console, page = enrol_by_list(desk, tmp_path)
    with closing(sqlite3.connect(Path(desk.app.instance_path) / "pointdesk.db")) as other:
        other.executescript(
            "PRAGMA secure_delete = OFF; CREATE TABLE upload AS "
            "SELECT printf('%.900000c', 'x') || 'Elm Lane' AS content; DROP TABLE upload"
        )
    close_and_erase(console, page)
    assert leaks_in_files(desk) == {("pointdesk.db", "elm lane")}

    desk.run("init", "--compact")

    assert leaks_in_files(desk) == set()
