"""What each answer of a receiver does to its events."""

import ssl
import time
from contextlib import closing
from email.utils import formatdate

import pytest
import trustme

from services.base import clock
from services.base.clock import DAY, HOUR, MINUTE, SECOND
from services.events import receiver as calls
from services.events import retries
from services.events.receiver import Answer
from services.operations import housekeeping
from tests.events.sending import send
from tests.harness.desk import advance
from tests.harness.receiver import Receiver

WAITS = (5 * SECOND, 5 * MINUTE, 30 * MINUTE, *(n * HOUR for n in (2, 5, 10, 14, 20, 24)))


def reward(desk, *amounts):
    till = desk.till("1004")
    for points in amounts:
        till.reward(points)
        advance(1)


def points_in(receiver):
    return [each["points"] for each in receiver.events("BALANCE_UPDATE")]


def test_failures_follow_the_schedule_and_redirects_are_failures(desk):
    advance(0)
    with Receiver(307, *[500] * 9) as receiver:
        desk.run("webhook", "add", receiver.url)
        desk.till("1004").reward(1)
        assert send(desk) == 1
        for wait in WAITS:
            advance(wait - 1)
            assert send(desk) == 0
            advance(1 + wait // 5)
            assert send(desk) == 1
        advance(48 * HOUR)
        assert send(desk) == 0

    assert len({(each.path, each.headers["webhook-id"]) for each in receiver.received}) == 1
    assert desk.sql("SELECT state FROM deliveries") == [("failed",)]
    assert desk.audited("webhook.disabled") == []


def test_retries_are_spread_out():
    waits = {retries.wait_for_retry(2, Answer("", 500), 0) for _ in range(50)}
    assert len(waits) > 40 and 5 * MINUTE <= min(waits) <= max(waits) <= 6 * MINUTE


def test_retry_after_is_read_in_every_form_and_capped():
    now = 784_111_777_000 - HOUR
    for text, wait in {
        "120": 2 * MINUTE,
        " 0120 ": 2 * MINUTE,
        "Sun, 06 Nov 1994 08:49:37 GMT": HOUR,
        "Sunday, 06-Nov-94 08:49:37 GMT": HOUR,
        "Sun Nov  6 08:49:37 1994": HOUR,
        "Fri, 31 Dec 9999 23:59:59 GMT": DAY,
        "9" * 5000: DAY,
    }.items():
        assert retries.wait_for_retry(1, Answer("", 503, text), now) == wait, text
    for text in (
        "",
        "1",
        "-9",
        "1e9",
        "soon",
        "²",
        "Sun, 06 Nov 1988 08:49:37 GMT",
        "1 Nov 99999 1:1",
    ):
        assert 5000 <= retries.wait_for_retry(1, Answer("", 503, text), now) <= 6000, text


@pytest.mark.parametrize(("status", "as_date"), [(429, False), (503, True)])
def test_retry_after_holds_every_event_for_that_receiver(desk, status, as_date):
    clock.stop_at(start := clock.now() // SECOND * SECOND + SECOND)
    asked = formatdate(start // SECOND + 600, usegmt=True) if as_date else "600"
    with Receiver((status, {"Retry-After": asked})) as busy, Receiver() as other:
        desk.run("webhook", "add", busy.url)
        desk.run("webhook", "add", other.url)
        reward(desk, 1, 2)
        assert (send(desk), send(desk, 2)) == (1, 2)
        clock.stop_at(start + 10 * MINUTE - 1)
        assert send(desk) == 0
        assert "The receiver is busy" in desk.console("ada").get("/webhooks/1").text
        advance(SECOND)
        assert send(desk) == 2


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize(("status", "tried"), [(429, 1), (502, 1), (504, 1), (500, 3), (404, 3)])
def test_a_receiver_under_load_gets_a_rest(desk, status, tried):
    advance(0)
    with Receiver(status) as receiver:
        desk.run("webhook", "add", receiver.url)
        reward(desk, 1, 2, 3)
        assert (send(desk), send(desk)) == (tried, 0)
        advance(6 * SECOND)
        send(desk)
    assert sorted(points_in(receiver)) == [1, 1, 2, 3]


def test_gone_turns_an_address_off_and_its_events_wait(desk):
    with Receiver(410) as receiver:
        for _ in range(2):
            desk.run("webhook", "add", receiver.url)
        reward(desk, 1, 2)
        assert send(desk) == 1
        reward(desk, 3)
        advance(29 * DAY)
        with desk.context():
            housekeeping.prune(HOUR)
        page = desk.console("ada").get("/webhooks/1")
        page.console.post("/webhooks/1/resend/1")
        assert (send(desk), send(desk, 2)) == (0, 0)
        assert "410 Gone" in page.text and "disabled" in desk.run("webhook", "list").stdout

        page.submit("Turn on")
        desk.run("webhook", "enable", 2)
        assert (send(desk), send(desk, 2)) == (3, 3)
    assert desk.audited("webhook.disabled") == ["Pointdesk server"] * 2
    assert "no webhook 9" in desk.run("webhook", "enable", 9, fails=True).stderr


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize("pruned", [True, False])
def test_events_wait_for_only_30_days(desk, pruned):
    with Receiver() as receiver:
        desk.run("webhook", "add", receiver.url)
        desk.run("webhook", "disable", 1)
        for points, wait in ((1, 2 * DAY), (2, 29 * DAY)):
            reward(desk, points)
            advance(wait)
        if pruned:
            with desk.context():
                housekeeping.prune(HOUR)
            assert len(desk.sql("SELECT id FROM deliveries")) == 1
        desk.run("webhook", "enable", 1)
        send(desk)
    assert points_in(receiver) == [2]


@pytest.mark.engine("sqlite")
def test_a_batch_stops_when_its_webhook_is_turned_off_meanwhile(desk):
    def slowly(out):
        desk.sql("UPDATE webhooks SET disabled_at = 1")
        time.sleep(0.15)
        out.write(b"HTTP/1.1 204 No Content\r\n\r\n")

    with Receiver(slowly) as receiver:
        desk.run("webhook", "add", receiver.url)
        reward(desk, 1, 2)
        assert send(desk) == 1


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize(("one_success", "disabled"), [(False, 1), (True, 0)])
def test_five_days_of_nothing_but_failure_turn_a_webhook_off(desk, one_success, disabled):
    with Receiver(*[500] * 8, 200 if one_success else 500, *[500] * 11) as receiver:
        desk.run("webhook", "add", receiver.url)
        for _ in range(2):
            reward(desk, 1)
            for wait in (0, *WAITS):
                advance(wait + wait // 5)
                send(desk)
    assert len(desk.audited("webhook.disabled")) == disabled


def dripping(at_once):
    def answer(out):
        out.write(at_once)
        while True:  # until the sender hangs up
            out.write(b"a")
            time.sleep(0.05)

    return answer


def test_no_answer_outlasts_the_deadline_or_breaks_the_next_attempt(monkeypatch):
    assert 15 <= calls.DEADLINE_SECONDS < 30
    monkeypatch.setattr(calls, "DEADLINE_SECONDS", 1.5)
    for answer, result in (
        (dripping(b"HTTP/1.1 200 OK\r\nX-Slow: "), "No answer in 1.5 seconds"),
        (dripping(b"HTTP/1.1 200 OK\r\nContent-Length: 9000\r\n\r\n"), "HTTP 200"),
        (dripping(b"HTTP/1.1 500 No\r\nTransfer-Encoding: chunked\r\n\r\nfff\r\n"), "HTTP 500"),
        (dripping(b"HTTP/1.0 201 OK\r\n\r\n"), "HTTP 201"),
        (lambda out: out.write(b"HTTP/1.1 202 OK\r\nContent-Length: 0\r\n\r\n"), "HTTP 202"),
        (lambda out: out.write(b"nonsense\r\n"), "The connection broke"),
    ):
        with Receiver(answer) as receiver:
            caller = calls.Receiver(receiver.url, allow_private=True)
            assert [caller.post(b"{}", {}).result for _ in range(2)] == [result, "HTTP 200"]
            caller.close()
    assert caller.post(b"{}", {}).result == "Could not connect"


def test_a_certificate_must_be_trusted_and_name_the_host(monkeypatch, tmp_path):
    authority, serving = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def result(url):
        with closing(calls.Receiver(url, allow_private=True)) as caller:
            return caller.post(b"{}", {}).result

    with Receiver(tls=serving) as receiver:
        assert "not trusted" in result(receiver.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        calls._tls.cache_clear()
        assert result(receiver.url) == "HTTP 200"
        assert "not trusted" in result(receiver.url.replace("127.0.0.1", "localhost"))
