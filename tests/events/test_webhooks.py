import pytest
from standardwebhooks import Webhook

from models.events import EventType
from services.base import calendar, clock
from services.base.clock import HOUR
from services.base.database.transactions import transactional
from services.events import outbox
from services.operations import housekeeping
from services.program.current import current_program
from tests.events.sending import send
from tests.harness.desk import advance, all_at_once
from tests.harness.receiver import Receiver
from tests.harness.server import wait_until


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


def raise_events(desk, kinds, **data):
    member = desk.member("1002")

    @transactional
    def write():
        box = outbox.Outbox(current_program(), clock.now())
        for kind in kinds:
            box.add(kind, member, **data)
        box.write()

    with desk.context():
        write()


def test_a_webhook_gets_only_its_types(desk):
    def queued(webhook_id):
        query = "SELECT type FROM deliveries WHERE webhook_id = :id ORDER BY 1"
        return [kind for [kind] in desk.sql(query, id=webhook_id)]

    first = ["BALANCE_UPDATE", "REDEMPTION_PREFERENCE", "REDEMPTION_THRESHOLD_REACHED"]
    admin = desk.console("ada")
    with Receiver() as receiver:
        add = ("webhook", "add", receiver.url)
        desk.run(*add)
        headings = desk.run("webhook", "list").stdout.splitlines()[0]
        assert headings.split() == ["ID", "URL", "PENDING", "FAILED"]
        desk.run(*add, "--event", "TIER_CHANGED", "--event", "MEMBER_ERASED")
        desk.run(*add, "--all-events")
        admin.send("/webhooks/new", url=receiver.url)
        admin.send("/webhooks/new", url=receiver.url, event_types=["POINTS_EXPIRING"])
        assert "NOPE is not" in desk.run(*add, "--all-events", "--event", "NOPE", fails=True).stderr
        refused = admin.send("/webhooks/new", url="ftp://x", event_types=[])
        assert set(refused.errors) == {"url", "event_types"}
    raise_events(desk, EventType)

    assert queued(1) == queued(4) == first
    assert (queued(2), queued(3)) == (["MEMBER_ERASED", "TIER_CHANGED"], sorted(EventType))
    assert (queued(5), queued(6)) == (["POINTS_EXPIRING"], [])

    desk.run("webhook", "edit", 2, "--event", "VOUCHER_ISSUED")
    admin.send("/webhooks/5/edit", event_types=["VOUCHER_ISSUED"])
    raise_events(desk, [EventType.VOUCHER_ISSUED, EventType.POINTS_EXPIRING])
    assert queued(2) == ["MEMBER_ERASED", "TIER_CHANGED", "VOUCHER_ISSUED"]
    assert queued(5) == ["POINTS_EXPIRING", "VOUCHER_ISSUED"]


@pytest.mark.engine("sqlite")
def test_waiting_events_go_at_once_to_a_new_address(desk):
    with Receiver((503, {"Retry-After": "3600"})) as old, Receiver() as new:
        desk.run("webhook", "add", old.url)
        desk.till("1004").reward(1)
        send(desk)
        desk.run("webhook", "edit", 1, "--url", new.url + "?token=hidden")
        assert send(desk) == 1
    assert new.received[0].headers["webhook-id"] == old.received[0].headers["webhook-id"]
    assert desk.audited("webhook.changed") == ["command line"]
    assert "hidden" not in str(desk.sql("SELECT * FROM audit_log"))


def test_old_secrets_sign_until_their_overlap_ends(desk):
    def accepted_with():
        desk.till("1004").reward(1)
        send(desk)
        last = receiver.received[-1]
        signed = (last.headers["webhook-id"], calendar.to_datetime(clock.now()), last.body.decode())
        signatures = last.headers["webhook-signature"].split(" ")
        return [Webhook(secret).sign(*signed) in signatures for secret in secrets]

    advance(0)
    with Receiver() as receiver:
        secrets = [desk.run_json("webhook", "add", receiver.url)["secret"]]
        secrets += desk.console("ada").send("/webhooks/1/rotate").texts(".secret code")
        assert accepted_with() == [True, True]
        for secret in secrets:
            Webhook(secret).verify(receiver.received[0].body, receiver.received[0].headers)
        advance(24 * HOUR - 1)
        secrets.append(desk.run_json("webhook", "rotate", 1)["secret"])
        assert accepted_with() == [True, True, True]
        advance(1)
        assert accepted_with() == [False, True, True]
        secrets.append(desk.run_json("webhook", "rotate", 1, "--overlap", 0)["secret"])
        assert accepted_with() == [False, False, False, True]
    assert not any(each in str(desk.sql("SELECT * FROM audit_log")) for each in secrets)


@pytest.mark.engine("sqlite")
def test_a_period_is_resent(desk):
    with Receiver() as receiver:
        desk.run("webhook", "add", receiver.url)
        for points in (1, 2):
            advance(2 * clock.DAY)
            desk.till("1004").reward(points)
        send(desk)
        form = desk.console("ada").get("/webhooks/1/replay")
        assert "until" in form.submit(until="2001-01-01").errors
        assert "queued again: 0" in form.submit().text
        form.submit(delivered_too=True)
        send(desk)
    assert [each["points"] for each in receiver.events("BALANCE_UPDATE")] == [1, 2, 2]


def test_a_forgotten_members_unsent_events_go_without_personal_fields(desk):
    with Receiver() as receiver:
        desk.run("webhook", "add", receiver.url)
        raise_events(desk, [EventType.BALANCE_UPDATE], email="sent@example.com")
        send(desk)
        raise_events(desk, [EventType.BALANCE_UPDATE], email="unsent@example.com", points=5)
        member = desk.member("1002")
        with desk.context():
            transactional(outbox.forget_member)(member.id)
        assert "@" not in str(desk.sql("SELECT * FROM deliveries"))
        send(desk)
    kept = {"accountId": member.account_id, "loyaltyId": "1002", "points": 5}
    assert receiver.events("BALANCE_UPDATE")[1:] == [kept]
