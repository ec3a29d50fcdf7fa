"""The real server ends when it is told to, whenever that is, and finishes what it began."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess

import psutil
import pytest

from tests.harness.server import POINTDESK, process_environment, wait_until
from tests.harness.till import REWARD

pytestmark = pytest.mark.engine("sqlite")

BEFORE_THE_KILL = 20  # at 30 s the server kills the workers that did not stop


def running(processes):
    def is_running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return list(filter(is_running, processes))


def both_workers(server):
    parent = psutil.Process(server.process.pid)
    wait_until(lambda: len(parent.children()) == 2, 120, every=0.002)
    return parent.children()


@pytest.fixture
def starting_server(desk):
    """Not waited for, so that a test can act before the workers serve."""
    server = desk.serve("--workers", 2)
    server.launch()
    yield server
    server.kill()


@pytest.mark.parametrize("send_signal", [os.kill, os.killpg], ids=["to the parent", "to all"])
def test_sigterm_finishes_the_request_in_flight(desk, send_signal):
    till, body = desk.till("1004"), json.dumps(REWARD | {"rewardAmount": 5}).encode()
    with (
        desk.serve("--workers", 2) as server,
        socket.create_connection(("127.0.0.1", server.port), timeout=60) as client,
    ):
        workers = both_workers(server)
        client.sendall(
            f"POST /client/users/{till.session}/adhoc-reward HTTP/1.1\r\nHost: x\r\n"
            f"Authorization: Bearer {till.token}\r\nExpect: 100-continue\r\n"
            f"Content-Length: {len(body)}\r\n\r\n".encode()
        )
        assert b" 100 " in client.recv(100)  # the view is now waiting for the body
        send_signal(server.process.pid, signal.SIGTERM)
        wait_until(lambda: len(running(workers)) < 2)
        for _ in range(3):  # an impatient operator
            send_signal(server.process.pid, signal.SIGINT)
            hung_up, _, _ = select.select([client], [], [], 0.1)
            assert not hung_up, server.log.read_text()
        client.sendall(body)

        assert b" 200 " in client.recv(100), server.log.read_text()
        assert server.process.wait(BEFORE_THE_KILL) == 0, server.log.read_text()
    assert desk.balances("1004") == [5]


def test_sigterm_reaches_workers_that_are_still_starting(starting_server):
    both_workers(starting_server)
    starting_server.process.terminate()

    assert starting_server.process.wait(BEFORE_THE_KILL) == 0


def test_a_worker_that_ends_is_replaced(desk):
    with desk.serve("--workers", 2) as server:
        first, _ = both_workers(server)
        first.terminate()
        wait_until(lambda: not first.is_running())

        assert first not in both_workers(server)
        server.process.terminate()
        assert server.process.wait(BEFORE_THE_KILL) == 0


@pytest.mark.parametrize("moment", ["starting", "serving"])
def test_workers_end_with_a_killed_parent(starting_server, moment):
    workers = both_workers(starting_server)
    if moment == "serving":
        wait_until(starting_server.is_ready, 120)
    starting_server.process.kill()

    wait_until(lambda: not running(workers))
    assert wait_until(starting_server.port_is_closed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_the_worker_command_stops_cleanly(desk, number):
    with subprocess.Popen(
        [*POINTDESK, "worker"], env=process_environment(desk.environ), stderr=subprocess.PIPE
    ) as worker:
        try:
            assert b"Sending webhooks" in worker.stderr.readline()
            worker.send_signal(number)
            assert worker.wait(60) == 0
        finally:
            worker.kill()
