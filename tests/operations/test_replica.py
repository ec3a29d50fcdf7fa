"""A primary and its standby, as they come and go."""

import pytest

from models.base import db
from services.base.database.engines import REPLICA
from tests.harness.desk import Desk
from tests.harness.postgres import Postgres
from tests.harness.server import wait_until

SCANS = "SELECT coalesce(sum(seq_scan + idx_scan), 0) FROM pg_stat_user_tables"
OUR_SESSIONS = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'pointdesk'"
REPORT = ("report", "liability", "--from", "2020-01-01", "--to", "2100-01-01")


@pytest.fixture
def primary():
    with Postgres(fsync="off") as server:
        yield server


def test_reports_use_the_replica_only_while_it_has_everything(primary, tmp_path):
    def as_owner(server):
        return server.url("shop").replace("postgres@", "shop@")  # who is no superuser

    primary.sql("CREATE USER shop", "CREATE DATABASE shop OWNER shop")
    settings = {"INSTANCE": str(tmp_path / "instance"), "DATABASE_URL": as_owner(primary)}
    plain = Desk({f"POINTDESK_{name}": value for name, value in settings.items()}).set_up()
    standby = primary.add_standby()
    desk = plain.variant(REPLICA_URL=as_owner(standby))
    till = desk.till("1004")

    def scans_of_the_standby():
        with desk.context():
            db.engines[REPLICA].dispose()  # a session reports its statistics as it ends
        wait_until(lambda: not standby.sql(OUR_SESSIONS))
        return standby.sql(SCANS, database="shop")

    def reads_the_standby(*command):
        before = scans_of_the_standby()
        assert desk.run(*command).stdout == plain.run(*command).stdout
        return scans_of_the_standby() != before

    till.reward(777)
    assert reads_the_standby("export", "transactions") and reads_the_standby(*REPORT)
    assert not reads_the_standby("verify")
    assert ",777," in desk.console("mia").get("/exports/transactions").response.text
    assert "Replica: It is up to date" in desk.run("doctor", fails=True).stdout

    mistaken = plain.variant(DATABASE_URL=standby.url("shop"))
    assert mistaken.send("GET", "/healthz").status == 503
    assert mistaken.send("GET", "/healthz").body["detail"] == "The database is read-only."
    both = f"postgresql://postgres@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/shop"
    assert plain.variant(DATABASE_URL=both).till("1004").reward(1).status == 200
    mistaken.disconnect()

    standby.sql("SELECT pg_wal_replay_pause()")
    wait_until(lambda: standby.sql("SELECT pg_get_wal_replay_pause_state()") == [("paused",)])
    till.reward(888)
    assert not reads_the_standby("export", "transactions")

    standby.promote()  # it now goes its own way
    assert "is not a standby of this database" in desk.run("doctor", fails=True).stdout
    standby.stop()
    assert ",888," in desk.run("export", "transactions").stdout

    # With no standby to confirm it, a commit would wait for ever.
    primary.sql("ALTER SYSTEM SET synchronous_standby_names = 'standby'", "SELECT pg_reload_conf()")
    wait_until(lambda: primary.sql("SHOW synchronous_standby_names") == [("standby",)])
    wait_until(lambda: till.reward(1).status == 503)
    assert "synchronous standby" in desk.send("GET", "/healthz").body["detail"]
