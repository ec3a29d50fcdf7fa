"""What an instance needs of its machine, its folder and its database."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from app import create_app
from services.base import config
from services.base.database import schema, upkeep
from services.operations.cores import usable_cores
from tests.harness.desk import Desk
from tests.harness.server import pointdesk


def on_a_database_in(encoding, postgres, tmp_path):
    url = postgres.create(encoding.lower(), encoding=encoding)
    return Desk({"POINTDESK_INSTANCE": str(tmp_path / "instance"), "POINTDESK_DATABASE_URL": url})


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_new_database_must_be_utf_8(postgres, tmp_path, encoding):
    desk = on_a_database_in(encoding, postgres, tmp_path)
    for command in (["init"], ["serve"], ["restore", __file__]):
        refusal = desk.run(*command, fails=True).stderr
        assert encoding in refusal and "UTF-8" in refusal
    assert desk.sql("SELECT * FROM pg_tables WHERE schemaname = 'public'") == []


def test_one_that_is_in_use_goes_on_with_a_warning(postgres, tmp_path):
    desk = on_a_database_in("LATIN1", postgres, tmp_path)
    with desk.context():
        schema.migrate("0002")
    desk.run("backup", tmp_path / "b")
    assert "Warning: The database's encoding is LATIN1" in desk.run("init").stderr

    till = desk.set_up().till("1004")
    assert till.reward(1, externalReferenceId="Zoë").status == 200
    refused = till.reward(1, externalReferenceId="花子")
    assert refused.status == 400 and "not UTF-8" in str(refused.body)


@pytest.mark.engine("sqlite")
def test_an_old_sqlite_is_named(desk, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
        for command in ("init", "serve"):
            assert "SQLite 3.34.1, and Pointdesk needs 3.35" in desk.run(command, fails=True).stderr


@pytest.mark.parametrize("name", ["shop?old", "my%20shop 100%", "a#b&c=d"])
def test_the_database_is_inside_its_folder_whatever_that_is_called(tmp_path, name):
    desk = Desk({"POINTDESK_INSTANCE": str(tmp_path / name)})
    desk.run("init"), desk.run("partner", "add", "tills")

    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name / "pointdesk.db").stat().st_size


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize("left_by_the_release", ["secret_key", "pointdesk.db"])
def test_a_database_that_was_put_beside_its_folder_is_brought_in(
    desk, tmp_path, left_by_the_release
):
    desk.disconnect()
    (tmp_path / "shop?old").mkdir()
    content = "k" * 32 if left_by_the_release == "secret_key" else ""
    (tmp_path / "shop?old" / left_by_the_release).write_text(content)
    shutil.copy(Path(desk.app.instance_path) / "pointdesk.db", tmp_path / "shop")
    environ = {"POINTDESK_INSTANCE": str(tmp_path / "shop?old")}
    before = Desk(environ, desk.partners)
    before.till("1004").reward(5)  # still in the write-ahead log

    assert "Copied the database into" in pointdesk(environ, "init").stderr
    before.disconnect()
    after = Desk(environ)
    assert after.balances("1002", "1004") == [600, 5]

    after.disconnect()
    (tmp_path / "shop?old" / "pointdesk.db").unlink()
    assert Desk(environ).sql("SELECT name FROM sqlite_master") == []


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize("name", ["my%20shop", "shop?new"])
def test_a_new_folder_does_not_take_a_neighbours_database(desk, tmp_path, name):
    desk.disconnect()
    shutil.copytree(desk.app.instance_path, tmp_path / "my shop")
    shutil.copy(tmp_path / "my shop" / "pointdesk.db", tmp_path / "shop")
    environ = {"POINTDESK_INSTANCE": str(tmp_path / name)}
    create_app(environ)
    (new := Desk(environ)).run("init")
    assert new.sql("SELECT * FROM members") == []


def test_doctor_creates_no_instance(tmp_path):
    for folder in (tmp_path / "mistyped", tmp_path):
        result = pointdesk({"POINTDESK_INSTANCE": str(folder)}, "doctor", check=False)
        assert result.returncode == 1 and f"no instance in {folder}:" in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.engine("sqlite")
def test_sqlites_log_is_cut_back_once_no_reader_needs_it(desk):
    desk = desk.variant()  # on which no import has run, as one would allow a longer log
    path, till = Path(desk.app.instance_path) / "pointdesk.db", desk.till("1004")
    log = Path(f"{path}-wal")

    def grow_under_a_reader():
        with closing(sqlite3.connect(path)) as reader:
            reader.execute("BEGIN"), reader.execute("SELECT * FROM members").fetchall()
            desk.sql(f"CREATE TABLE filler AS SELECT zeroblob({upkeep.LONGEST_LOG})")
            desk.sql("DROP TABLE filler")
            with desk.context():
                upkeep.tend()
            assert log.stat().st_size > upkeep.LONGEST_LOG and till.reward(1).status == 200

    grow_under_a_reader()
    till.reward(1), till.reward(1)
    assert log.stat().st_size <= 8 * 2**20

    grow_under_a_reader()
    with desk.context():
        upkeep.tend()
    assert log.stat().st_size == 0
    assert desk.sql("PRAGMA fullfsync") == [(1,)]


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("3:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_containers_limit_bounds_the_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores


@pytest.mark.engine("sqlite")
def test_an_unknown_setting_is_warned_of_with_the_nearest(desk, monkeypatch):
    monkeypatch.setenv("POINTDESK_DATABASE_UR", "postgresql://u:hunter2@h/db")
    monkeypatch.setenv("pointdesk_https", "1")
    for name in config.SETTINGS:
        monkeypatch.setenv(f"POINTDESK_{name}", "")
    result = desk.run("partner", "list")

    first, second = result.stderr.splitlines()
    assert "POINTDESK_DATABASE_UR " in first and first.endswith("POINTDESK_DATABASE_URL.")
    assert "pointdesk_https " in second and second.endswith("POINTDESK_HTTPS.")
    assert "hunter2" not in result.output and "tills" in result.stdout
