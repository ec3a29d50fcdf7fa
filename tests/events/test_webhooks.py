import socket

import pytest
from standardwebhooks import Webhook

from services.base import clock
from services.base.clock import HOUR, MINUTE, SECOND
from services.events import addresses, sender
from services.operations import housekeeping
from tests.harness.desk import advance, all_at_once
from tests.harness.receiver import Receiver
from tests.harness.server import wait_until


def send(desk, webhook_id=1, allow_private=True):
    with desk.context():
        return sender.send_due(webhook_id, allow_private=allow_private)


def test_each_event_is_signed_and_has_its_published_fields(desk):
    with Receiver() as receiver:
        secret = desk.run_json("webhook", "add", receiver.url)["secret"]
        till = desk.till("1002")
        preference = till.prefer(1000).body
        rewarded = till.reward(400)["transactionId"]
        till.reward(-5000)
        till.call("DELETE", "~/redemption-preference?type=VOUCHER")
        send(desk)

    who = {"accountId": till.account_id, "loyaltyId": "1002"}
    for each in receiver.received:
        assert Webhook(secret).verify(each.body, each.headers)["timestamp"].endswith("Z")
    assert receiver.events("BALANCE_UPDATE") == [
        who | {"transactionId": rewarded, "points": 400, "pointsBalance": 1000, "sequence": 2}
    ]
    assert receiver.events("REDEMPTION_THRESHOLD_REACHED") == [
        who | {"thresholdPoints": 1000, "tierLabel": "MID", "pointsBalance": 1000}
    ]
    assert receiver.events("REDEMPTION_PREFERENCE") == [
        who | preference | {"eventType": kind} for kind in ("UPSERT", "DELETE")
    ]


def test_failures_follow_the_schedule_and_redirects_are_failures(desk):
    advance(0)
    with Receiver(307, *[500] * 9) as receiver:
        desk.run("webhook", "add", receiver.url)
        desk.till("1004").reward(1)
        assert send(desk) == 1
        for wait in (
            5 * SECOND,
            5 * MINUTE,
            30 * MINUTE,
            *(n * HOUR for n in (2, 5, 10, 14, 20, 24)),
        ):
            advance(wait - 1)
            assert send(desk) == 0
            advance(1)
            assert send(desk) == 1
        advance(48 * HOUR)
        assert send(desk) == 0

    assert len({(each.path, each.headers["webhook-id"]) for each in receiver.received}) == 1
    assert desk.sql("SELECT state FROM deliveries") == [("failed",)]


def test_simultaneous_senders_deliver_once_and_old_deliveries_are_pruned(desk):
    with Receiver() as receiver:
        desk.run("webhook", "add", receiver.url)
        desk.till("2001").spend(3000)
        assert sum(all_at_once(*[lambda: send(desk)] * 4)) == len(receiver.received) == 3
    advance(8 * clock.DAY)
    with desk.context():
        housekeeping.prune(HOUR)
    assert desk.sql("SELECT id FROM deliveries") == []


def test_the_server_retries_and_a_dead_receiver_delays_no_other(desk):
    with Receiver() as dead, Receiver(500) as flaky, desk.serve():
        dead.awake.clear()
        desk.run("webhook", "add", dead.url)
        till = desk.till("1004")
        till.reward(1)
        wait_until(lambda: dead.received)
        if not desk.on_sqlite:
            idle = "SELECT pid FROM pg_stat_activity WHERE xact_start < query_start - interval '1s'"
            assert desk.sql(idle) == []
        desk.run("webhook", "add", flaky.url)
        assert till.reward(2).status == 200
        wait_until(lambda: flaky.received)
        assert desk.sql("SELECT max(attempts) FROM deliveries WHERE webhook_id = 1") == [(0,)]
        wait_until(lambda: len(flaky.received) == 2)

    assert flaky.received[0].headers["webhook-id"] == flaky.received[1].headers["webhook-id"]


def test_a_removed_webhook_gets_nothing_more(desk):
    with Receiver() as receiver:
        desk.run("webhook", "add", receiver.url)
        desk.till("1004").reward(1)
        desk.run("webhook", "remove", 1)
        assert send(desk) == 0
    assert receiver.url not in desk.run("webhook", "list").stdout


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.7.7", "100.64.0.1"),
        *("0.0.0.0", "224.0.0.1", "::1", "::", "fe80::1", "fc00::1", "fec0::1", "::ffff:10.0.0.1"),
        *("64:ff9b::7f00:1", "2002:7f00:1::", "::127.0.0.1"),
    ],
)
def test_addresses_that_are_not_public(address):
    assert not addresses.is_public(address)


def test_addresses_that_are_public():
    assert addresses.is_public("93.184.216.34") and addresses.is_public("2606:2800:220:1::1")


@pytest.mark.engine("sqlite")
def test_the_guard_applies_on_saving_and_on_sending_without_connecting(desk, monkeypatch):
    with Receiver() as receiver:
        monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))
        strict = desk.variant(WEBHOOK_ALLOW_PRIVATE=0)
        for host in ("127.0.0.1", "localhost", "2130706433", "127.1"):
            url = receiver.url.replace("127.0.0.1", host)
            assert "not a public address" in strict.run("webhook", "add", url, fails=True).stderr
        assert "https://" in strict.run("webhook", "add", "ftp://localhost", fails=True).stderr

        desk.run("webhook", "add", receiver.url)
        desk.till("1004").reward(1)
        send(desk, allow_private=False)

    assert "not a public address" in desk.sql("SELECT last_result FROM deliveries")[0][0]
