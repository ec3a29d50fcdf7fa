"""A PostgreSQL that is there, but is silent, read-only, held up, or behind a pooler."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest
import requests

from tests.harness.desk import all_at_once
from tests.harness.pgbouncer import pgbouncer
from tests.harness.proxy import Proxy
from tests.harness.server import free_port, wait_until
from tests.harness.till import over_http

pytestmark = pytest.mark.engine("postgresql")


def on_a_copy(desk, postgres, name, port=None):
    postgres.sql(f"CREATE DATABASE {name} TEMPLATE prepared")
    return desk.variant(DATABASE_URL=postgres.url(name, port))


def assert_unavailable_within(seconds, *calls):
    began = time.monotonic()
    for answer in all_at_once(*calls):
        assert (answer.status, int(answer.headers["Retry-After"]) > 0) == (503, True)
    assert time.monotonic() - began < seconds


def a_silent_database_gives_503_however_many_wait(desk, postgres):
    with Proxy(postgres.port) as proxy:
        node = on_a_copy(desk, postgres, "silent", proxy.port)
        with node.serve("--workers", 1) as server:
            send = over_http(server.url)
            till = node.till("1004", send=send)
            all_at_once(*[till.points] * 8)  # warms the pool
            calls = [lambda: till.reward(5, key="once"), lambda: send("GET", "/healthz")] * 12

            proxy.forwarding.clear()
            assert_unavailable_within(15, *calls)
            time.sleep(1.5)
            assert_unavailable_within(15, *calls)  # now with no connection left

            proxy.forwarding.set()
            wait_until(lambda: till.reward(5, key="once").status == 200, every=0.5)
            assert (send("GET", "/healthz").status, till.points()) == (200, (5, 5))


def a_connection_that_goes_dead_is_replaced(desk, postgres):
    with Proxy(postgres.port) as proxy:
        till = on_a_copy(desk, postgres, "forgotten", proxy.port).till("1004")
        all_at_once(*[till.points] * 4)
        proxy.forget()
        assert_unavailable_within(15, lambda: till.reward(5))
        assert till.reward(5).status == 200


def a_long_query_is_not_taken_for_silence(desk, postgres):
    assert desk.sql("SELECT 1 FROM pg_sleep(13)") == [(1,)]


def a_pooler_changes_none_of_this(desk, postgres):
    with Proxy(postgres.port) as proxy, pgbouncer(proxy.port) as port:
        node = on_a_copy(desk, postgres, "behind_a_pooler", port)
        till = node.till("1004")
        assert node.sql("SELECT 1 FROM pg_sleep(7)") == [(1,)]
        proxy.forwarding.clear()
        assert_unavailable_within(15, lambda: till.reward(5))


def a_frozen_node_frees_its_member(desk, postgres):
    other = on_a_copy(desk, postgres, "frozen")
    waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = 'frozen' AND wait_event = 'relation'"
    with other.serve("--workers", 1) as server, ThreadPoolExecutor() as pool:
        its_till, till = other.till("1004", send=over_http(server.url)), other.till("1004")
        wait_until(lambda: other.sql("SELECT 1 FROM jobs WHERE name = 'housekeeping'"))
        with psycopg.connect(postgres.url("frozen")) as blocker:
            blocker.execute("LOCK TABLE entries IN SHARE MODE")
            held = pool.submit(its_till.reward, 5, key="once")
            wait_until(lambda: postgres.sql(f"{waiting} AND backend_xid IS NOT NULL"))
            os.killpg(server.process.pid, signal.SIGSTOP)

        assert till.reward(100).status == 503
        wait_until(lambda: till.reward(100).status == 200, seconds=25)
        os.killpg(server.process.pid, signal.SIGCONT)
        with suppress(requests.Timeout):  # on a busy machine, the till has given up by now
            assert held.result().status == 503
        assert [its_till.reward(5, key="once").status for _ in range(2)] == [200, 200]
        assert till.points() == (105, 105)


def a_node_frozen_halfway_through_a_batch_does_too(desk, postgres):
    node = on_a_copy(desk, postgres, "halfway")
    till, url = node.till("1004"), postgres.url("halfway")
    with node.serve("--workers", 1):
        frozen = psycopg.connect(url, application_name="pointdesk").pgconn
        frozen.enter_pipeline_mode()
        frozen.send_query_params(b"UPDATE members SET tier = tier", None)
        frozen.flush()
        wait_until(lambda: node.sql("SELECT 1 FROM members WHERE xmax::text <> '0' LIMIT 1"))
        time.sleep(0.5)

        assert till.reward(1).status == 503
        wait_until(lambda: till.reward(1).status == 200, seconds=25)


def test_every_wait_for_the_database_has_an_end(desk, postgres):
    """Each of these takes many seconds of waiting, so they wait together."""
    cases = (
        a_silent_database_gives_503_however_many_wait,
        a_connection_that_goes_dead_is_replaced,
        a_long_query_is_not_taken_for_silence,
        a_frozen_node_frees_its_member,
        a_node_frozen_halfway_through_a_batch_does_too,
        a_pooler_changes_none_of_this,  # last, as it skips if there is no PgBouncer
    )
    all_at_once(*(lambda case=case: case(desk, postgres) for case in cases))


def test_a_read_only_database_gives_503_until_it_takes_writes_again(desk, postgres, tmp_path):
    node = on_a_copy(desk, postgres, "read_only")
    till, checker = node.till("1004"), node.variant()
    postgres.sql("ALTER DATABASE read_only SET default_transaction_read_only = on")
    node.disconnect()

    assert_unavailable_within(15, lambda: till.reward(5), lambda: till.start_session("1004"))
    assert till.points() == (0, 0)
    assert "read-only" in node.run("doctor", fails=True).stdout
    assert "read-only" in node.run("partner", "add", "new", fails=True).stderr
    assert "The backup is whole" in node.run("backup", tmp_path / "b").stderr
    assert "read-only" in checker.send("GET", "/healthz").body["detail"]
    for each in (node, checker):  # leaves each with a connection that will stay read-only
        each.sql("SELECT 1")

    postgres.sql("ALTER DATABASE read_only RESET default_transaction_read_only")
    assert (till.reward(5).status, checker.send("GET", "/healthz").status) == (200, 200)


def test_a_poolers_read_only_sessions_are_replaced(desk, postgres):
    with pgbouncer(postgres.port) as port:
        node = on_a_copy(desk, postgres, "pooled_read_only", port)
        till = node.till("1004")
        postgres.sql("ALTER DATABASE pooled_read_only SET default_transaction_read_only = on")
        postgres.sql(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE datname = 'pooled_read_only'"
        )
        calls = (lambda: till.reward(5, key="once"), lambda: node.send("GET", "/healthz"))
        assert_unavailable_within(15, *calls * 2)
        all_at_once(*[lambda: node.sql("SELECT pg_sleep(0.2)")] * 4)  # fills the pooler
        assert till.points() == (0, 0)

        postgres.sql("ALTER DATABASE pooled_read_only RESET default_transaction_read_only")
        for call in calls:
            assert 200 in (call().status for _ in range(5))
        assert till.points() == (5, 5)
        node.disconnect()


def test_an_address_may_name_several_hosts(desk, postgres):
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{postgres.port}"
    node = desk.variant(DATABASE_URL=f"postgresql://postgres:se,cr%40t@{hosts}/desk")

    assert node.till("1004").reward(5).status == 200
    assert (
        f"Database  postgresql://postgres@{hosts}/desk\n" in node.run("doctor", fails=True).stdout
    )


def test_pgbouncer_in_transaction_mode_needs_no_setting(desk, postgres, tmp_path):
    postgres.create("pooled")
    postgres.sql("ALTER DATABASE pooled SET default_transaction_isolation = 'serializable'")
    desk.run("backup", tmp_path / "b")
    with pgbouncer(postgres.port) as port:
        node = desk.variant(DATABASE_URL=postgres.url("pooled", port))
        node.run("init"), node.run("restore", tmp_path / "b")
        till = node.till("1004")

        def five_rewards():
            return [till.reward(100).status for _ in range(5)]

        assert all_at_once(*[five_rewards] * 8) == [[200] * 5] * 8
        till.void(till.spend(500))
        assert till.points() == (4000, 4000)
        assert node.console("ada").get(node.page_of("1004")).status == 200
        for command in ("verify", "expire", "export transactions", f"backup {tmp_path / 'b'}"):
            node.run(*command.split())

        with psycopg.connect(postgres.url("pooled", port)) as neighbour:
            assert neighbour.execute("SHOW lock_timeout").fetchone() == ("0",)
        node.disconnect()
