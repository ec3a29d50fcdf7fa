"""Sending one webhook's due deliveries.

A sender claims a batch by moving its due time forward, commits, and only then calls out. If the
sender dies, the claim runs out and another takes the batch.
"""

import time
from typing import Any

import urllib3
from sqlalchemy import bindparam, exists, select, update
from standardwebhooks import Webhook as Signer

from models.base import db
from models.events import Delivery, DeliveryState, Webhook
from services.base import calendar, clock
from services.base.clock import HOUR, MINUTE, SECOND
from services.base.database.statements import Statement
from services.base.database.transactions import transactional
from services.base.refusals import Refusal
from services.events import addresses

RETRY_AFTER = (5 * SECOND, 5 * MINUTE, 30 * MINUTE, *(n * HOUR for n in (2, 5, 10, 14, 20, 24)))
_BATCH = 100
_CLAIM = 30 * SECOND
_TIMEOUT_SECONDS = 10
_BATCH_SECONDS = 5  # with one last timeout, a batch still ends well inside its claim
_LONGEST_ANSWER = 16 * 1024

_IS_ON = Webhook.removed_at.is_(None) & Webhook.disabled_at.is_(None)
_WITH_WORK = Statement(
    select(Webhook.id).where(
        _IS_ON,
        exists().where(Delivery.webhook_id == Webhook.id, Delivery.due_at <= bindparam("now")),
    )
)
_OUTCOME = ("state", "attempts", "due_at", "last_attempt_at", "last_result")
_RECORD = Statement(
    update(Delivery)
    .where(Delivery.id == bindparam("key"), Delivery.due_at == bindparam("claimed_until"))
    .values({name: bindparam(name) for name in _OUTCOME})
)


def webhooks_with_work() -> list[int]:
    return [row[0] for row in _WITH_WORK.rows(now=clock.now())]


def send_due(webhook_id: int, *, allow_private: bool) -> int:
    """Sends one batch, and returns how many it tried."""
    claimed_until = clock.now() + _CLAIM
    batch = _claim(webhook_id, claimed_until)
    if not batch:
        return 0
    url, secret = db.session.execute(
        select(Webhook.url, Webhook.secret).where(Webhook.id == webhook_id)
    ).one()
    db.session.close()  # gives the connection back for the wait

    deadline, tried = time.monotonic() + _BATCH_SECONDS, 0
    with _Receiver(url, secret, allow_private) as receiver:
        for delivery in batch:
            if time.monotonic() < deadline:
                _settle(delivery, *receiver.post(delivery["message_id"], delivery["body"]))
                tried += 1
            else:
                delivery["due_at"] = clock.now()
    transactional(_RECORD.run_each)(
        [each | {"key": each["id"], "claimed_until": claimed_until} for each in batch]
    )
    return tried


@transactional
def _claim(webhook_id: int, until: int) -> list[dict[str, Any]]:
    live = exists().where(Webhook.id == webhook_id, _IS_ON)
    batch = db.session.execute(
        select(Delivery.__table__)
        .where(Delivery.webhook_id == webhook_id, Delivery.due_at <= clock.now(), live)
        .order_by(Delivery.due_at)
        .limit(_BATCH)
        .with_for_update(skip_locked=True)
    ).all()
    claimed = Delivery.id.in_([row.id for row in batch])
    db.session.connection().execute(update(Delivery).where(claimed).values(due_at=until))
    return [row._asdict() for row in batch]


def _settle(delivery: dict[str, Any], succeeded: bool, result: str) -> None:
    failures, now = delivery["attempts"], clock.now()
    delivery.update(attempts=failures + 1, last_attempt_at=now, last_result=result, due_at=None)
    if succeeded:
        delivery["state"] = DeliveryState.DELIVERED.value
    elif failures < len(RETRY_AFTER):
        delivery["due_at"] = now + RETRY_AFTER[failures]
    else:
        delivery["state"] = DeliveryState.FAILED.value


class _Receiver:
    def __init__(self, url: str, secret: str, allow_private: bool) -> None:
        self._url = addresses.parse(url)
        self._signer = Signer(secret)
        self._allow_private = allow_private
        self._pools: list[urllib3.HTTPConnectionPool] = []

    def __enter__(self) -> "_Receiver":
        return self

    def __exit__(self, *_error: object) -> None:
        for pool in self._pools:
            pool.close()

    def post(self, message_id: str, body: str) -> tuple[bool, str]:
        now = clock.now()
        headers = {
            "Host": self._url.netloc or "",
            "Content-Type": "application/json",
            "User-Agent": "Pointdesk",
            "webhook-id": message_id,
            "webhook-timestamp": str(now // SECOND),
            "webhook-signature": self._signer.sign(message_id, calendar.to_datetime(now), body),
        }
        try:
            status = self._request(body.encode(), headers)
        except Refusal as refusal:
            return False, refusal.sentence
        except urllib3.exceptions.NewConnectionError:
            return False, "Could not connect"
        except urllib3.exceptions.TimeoutError:
            return False, f"No answer in {_TIMEOUT_SECONDS} seconds"
        except urllib3.exceptions.SSLError:
            return False, "The TLS handshake failed, or the certificate is not trusted"
        except (urllib3.exceptions.HTTPError, OSError):
            return False, "The connection broke"
        return 200 <= status < 300, f"HTTP {status}"

    def _request(self, body: bytes, headers: dict[str, str]) -> int:
        if not self._pools:
            found = addresses.resolve(self._url, allow_private=self._allow_private)
            self._pools = [self._pool(address) for address in found]
        while True:
            try:
                answer = self._pools[0].urlopen(
                    "POST",
                    self._url.request_uri,
                    body,
                    headers,
                    retries=False,
                    redirect=False,
                    preload_content=False,
                )
                break
            except urllib3.exceptions.ConnectTimeoutError:  # a refused connection is one too
                self._pools.pop(0).close()
                if not self._pools:
                    raise
        # Only a short answer is read, to keep the connection. An endless one must not hold us.
        if answer.length_remaining is not None and answer.length_remaining <= _LONGEST_ANSWER:
            answer.drain_conn()
        else:
            answer.close()
        answer.release_conn()
        return answer.status

    def _pool(self, address: str) -> urllib3.HTTPConnectionPool:
        timeout = urllib3.Timeout(total=_TIMEOUT_SECONDS)
        if self._url.scheme == "http":
            return urllib3.HTTPConnectionPool(address, self._url.port or 80, timeout=timeout)
        name = (self._url.host or "").strip("[]")
        return urllib3.HTTPSConnectionPool(
            address, self._url.port or 443, timeout, server_hostname=name, assert_hostname=name
        )
