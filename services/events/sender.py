"""Sending one webhook's due deliveries.

A sender claims a batch by moving its due time forward, commits, and only then calls out. If the
sender dies, the claim runs out and another takes the batch.
"""

import logging
import time
from contextlib import closing
from http import HTTPStatus
from typing import Any

from sqlalchemy import bindparam, exists, func, literal_column, select, update
from standardwebhooks import Webhook as Signer

from models.base import db
from models.events import Delivery, DeliveryState, Webhook
from services.base import calendar, clock
from services.base.actors import SYSTEM
from services.base.clock import DAY, MINUTE, SECOND
from services.base.database.statements import Statement
from services.base.database.transactions import transactional
from services.events import retries, webhooks
from services.events.receiver import Answer, Receiver

log = logging.getLogger("pointdesk.webhooks")

_BATCH = 100
_CLAIM = 30 * SECOND
_BATCH_SECONDS = 5  # with one last attempt, a batch still ends inside its claim
_SECONDS_BETWEEN_LOOKS = 0.1
_DAYS_OF_FAILURE = 5

_IS_READY = (
    Webhook.removed_at.is_(None)
    & Webhook.disabled_at.is_(None)
    & (func.coalesce(Webhook.paused_until, literal_column("0")) <= bindparam("now"))
)
_WITH_WORK = Statement(
    select(Webhook.id).where(
        _IS_READY,
        exists().where(Delivery.webhook_id == Webhook.id, Delivery.due_at <= bindparam("now")),
    )
)
_READY = select(Webhook).where(Webhook.id == bindparam("webhook"), _IS_READY)
_OUTCOME = ("state", "attempts", "due_at", "last_attempt_at", "last_result")
_RECORD = Statement(
    update(Delivery)
    .where(Delivery.id == bindparam("key"), Delivery.due_at == bindparam("claimed_until"))
    .values({name: bindparam(name) for name in _OUTCOME})
)

Row = dict[str, Any]


def webhooks_with_work() -> list[int]:
    return [row[0] for row in _WITH_WORK.rows(now=clock.now())]


def send_due(webhook_id: int, *, allow_private: bool) -> int:
    """Sends one batch, and returns how many it tried."""
    claimed_until = clock.now() + _CLAIM
    if not (batch := _claim(webhook_id, claimed_until)):
        return 0
    url, answers = _send(webhook_id, batch, allow_private)
    if why := _record(webhook_id, url, batch, answers, claimed_until):
        log.warning("Webhook %s is now off. %s", webhook_id, why)
    return len(answers)


@transactional
def _claim(webhook_id: int, until: int) -> list[Row]:
    if _if_ready(webhook_id) is None:
        return []
    batch = db.session.execute(
        select(Delivery.__table__)
        .where(Delivery.webhook_id == webhook_id, Delivery.due_at <= clock.now())
        .order_by(Delivery.due_at)
        .limit(_BATCH)
        .with_for_update(skip_locked=True)
    ).all()
    claimed = Delivery.id.in_([row.id for row in batch])
    db.session.connection().execute(update(Delivery).where(claimed).values(due_at=until))
    return [row._asdict() for row in batch]


def _if_ready(webhook_id: int) -> Webhook | None:
    return db.session.scalar(_READY, {"webhook": webhook_id, "now": clock.now()})


def _look(webhook_id: int) -> tuple[str, list[str]] | None:
    """Its address and secrets, if it may be called now."""
    with closing(db.session):  # gives the connection back for the wait
        if (webhook := _if_ready(webhook_id)) is None:
            return None
        return webhook.url, [webhook.secret, *webhook.old_secrets_at(clock.now())]


def _send(webhook_id: int, batch: list[Row], allow_private: bool) -> tuple[str, list[Answer]]:
    """Stops early when its time is up, the receiver asks it to, or the webhook is changed."""
    answers: list[Answer] = []
    if (target := _look(webhook_id)) is None:
        return "", answers
    url, secrets = target
    signers = [Signer(secret) for secret in secrets]
    started = looked = time.monotonic()
    with closing(Receiver(url, allow_private=allow_private)) as receiver:
        for delivery in batch:
            answer = receiver.post(delivery["body"].encode(), _headers(delivery, signers))
            answers.append(answer)
            _settle(delivery, answer)
            if answer.status == HTTPStatus.GONE or retries.wait_for_any_event(answer, clock.now()):
                break
            if (now := time.monotonic()) > looked + _SECONDS_BETWEEN_LOOKS:
                if now > started + _BATCH_SECONDS or _look(webhook_id) != target:
                    break
                looked = now
    return url, answers


def _headers(delivery: Row, signers: list[Signer]) -> dict[str, str]:
    now, message_id = clock.now(), delivery["message_id"]
    signed = (message_id, calendar.to_datetime(now), delivery["body"])
    return {
        "Content-Type": "application/json",
        "User-Agent": "Pointdesk",
        "webhook-id": message_id,
        "webhook-timestamp": str(now // SECOND),
        "webhook-signature": " ".join(signer.sign(*signed) for signer in signers),
    }


def _settle(delivery: Row, answer: Answer) -> None:
    attempts, now = delivery["attempts"] + 1, clock.now()
    delivery.update(attempts=attempts, last_attempt_at=now, last_result=answer.result)
    if answer.is_success:
        delivery.update(state=DeliveryState.DELIVERED.value, due_at=None)
    elif answer.status == HTTPStatus.GONE:
        return  # it waits with the others for the webhook to be turned on
    elif wait := retries.wait_for_retry(attempts, answer, now):
        delivery["due_at"] = now + wait
    else:
        delivery.update(state=DeliveryState.FAILED.value, due_at=None)


@transactional
def _record(
    webhook_id: int, url: str, batch: list[Row], answers: list[Answer], claimed_until: int
) -> str | None:
    """If this turns the webhook off, returns why. What was not tried keeps its old due time."""
    webhook = db.session.get_one(Webhook, webhook_id, with_for_update=True)
    why = _note_health(webhook, batch, answers) if webhook.url == url else None
    _RECORD.run_each([each | {"key": each["id"], "claimed_until": claimed_until} for each in batch])
    return why


def _note_health(webhook: Webhook, batch: list[Row], answers: list[Answer]) -> str | None:
    now = clock.now()
    if any(answer.is_success for answer in answers):
        webhook.failing_since = None
        if now - (webhook.last_used_at or 0) >= MINUTE:  # spares most batches a write
            webhook.last_used_at = now
    else:
        webhook.failing_since = webhook.failing_since or now
    if rest := retries.wait_for_any_event(answers[-1], now):
        webhook.paused_until = max(webhook.paused_until or 0, now + rest)

    gave_up = any(delivery["state"] == DeliveryState.FAILED for delivery in batch)
    if answers[-1].status == HTTPStatus.GONE:
        why = "The receiver answered 410 Gone."
    elif gave_up and now - (webhook.failing_since or now) >= _DAYS_OF_FAILURE * DAY:
        why = f"Every attempt failed for {_DAYS_OF_FAILURE} days."
    else:
        return None
    for each in webhooks.all_webhooks():
        if each.url == webhook.url:
            webhooks.disable(each.id, SYSTEM, why)
    return why
