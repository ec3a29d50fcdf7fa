"""Adding, changing, removing and inspecting webhooks."""

import base64
import secrets
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import ColumnElement, delete, func, select, update

from models.audit import Action
from models.base import Document, db
from models.events import Delivery, DeliveryState, EventType, Webhook
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.paging import Page, newest_first
from services.base.database.transactions import transactional
from services.base.refusals import Problems, Reason, Refusal, invalid
from services.events import addresses
from services.program.current import publish_change

EVENTS_WAIT_FOR = 30 * clock.DAY


def add(url: str, event_types: Iterable[str], actor: Actor, *, allow_private: bool) -> Webhook:
    return _store(_checked({"url": url, "event_types": event_types}, allow_private), actor)


@transactional
def _store(fields: Document, actor: Actor) -> Webhook:
    webhook = Webhook(**fields, secret=_new_secret(), created_at=clock.now())
    db.session.add(webhook)
    publish_change()
    audit.record(actor, Action.WEBHOOK_ADDED, f"Webhook {webhook.id}", after=_audited(webhook))
    return webhook


def change(webhook_id: int, fields: Document, actor: Actor, *, allow_private: bool) -> None:
    """`fields` has any of `url` and `event_types`. Events that wait go to the new address."""
    _store_change(webhook_id, _checked(fields, allow_private), actor)


@transactional
def _store_change(webhook_id: int, fields: Document, actor: Actor) -> None:
    webhook = get(webhook_id, lock=True)
    before, moved = _audited(webhook), fields.get("url", webhook.url) != webhook.url
    for name, value in fields.items():
        setattr(webhook, name, value)
    after = _audited(webhook)
    if moved:
        _start_afresh(webhook)
        after["address"] = "changed"
    if after != before:
        subject = f"Webhook {webhook_id}"
        audit.record(actor, Action.WEBHOOK_CHANGED, subject, before=before, after=after)
        publish_change()


@transactional
def rotate_secret(webhook_id: int, overlap: int, actor: Actor) -> str:
    """For `overlap`, each delivery is signed with the old secret too."""
    webhook = get(webhook_id, lock=True)
    webhook.retire_secret(webhook.secret, clock.now(), overlap)
    webhook.secret = _new_secret()
    after = {"overlap_hours": overlap // clock.HOUR}
    audit.record(actor, Action.WEBHOOK_SECRET_ROTATED, f"Webhook {webhook_id}", after=after)
    return webhook.secret


@transactional
def disable(webhook_id: int, actor: Actor, why: str | None = None) -> None:
    webhook = get(webhook_id, lock=True)
    if webhook.disabled_at is None:
        webhook.disabled_at, webhook.disabled_reason = clock.now(), why
        audit.record(actor, Action.WEBHOOK_DISABLED, f"Webhook {webhook_id}", reason=why)


@transactional
def enable(webhook_id: int, actor: Actor) -> None:
    """Also ends a pause. The events that were waiting go at once."""
    webhook = get(webhook_id, lock=True)
    if webhook.disabled_at or (webhook.paused_until or 0) > clock.now():
        db.session.connection().execute(
            delete(Delivery).where(Delivery.webhook_id == webhook_id, waited_too_long(clock.now()))
        )
        webhook.disabled_at = webhook.disabled_reason = None
        _start_afresh(webhook)
        audit.record(actor, Action.WEBHOOK_ENABLED, f"Webhook {webhook_id}")


def waited_too_long(now: int) -> ColumnElement[bool]:
    """The deliveries that are dropped because their webhook stayed off."""
    long_ago = now - EVENTS_WAIT_FOR
    return (
        Delivery.webhook_id.in_(select(Webhook.id).where(Webhook.disabled_at < long_ago))
        & (Delivery.state == DeliveryState.PENDING)
        & (Delivery.created_at < long_ago)
    )


@transactional
def remove(webhook_id: int, actor: Actor) -> None:
    get(webhook_id, lock=True).removed_at = clock.now()
    audit.record(actor, Action.WEBHOOK_REMOVED, f"Webhook {webhook_id}")
    publish_change()


def get(webhook_id: int, *, lock: bool = False) -> Webhook:
    webhook = db.session.get(Webhook, webhook_id, with_for_update=lock)
    if webhook is None or webhook.removed_at:
        raise Refusal(Reason.NOT_FOUND, f"There is no webhook {webhook_id}.")
    return webhook


def all_webhooks() -> Sequence[Webhook]:
    query = select(Webhook).where(Webhook.removed_at.is_(None)).order_by(Webhook.id)
    return db.session.scalars(query).all()


def status(webhook: Webhook) -> str:
    if webhook.disabled_at:
        return "disabled"
    if (webhook.paused_until or 0) > clock.now():
        return "paused"
    return "failing" if webhook.failing_since else "active"


def host(webhook: Webhook) -> str:
    """For anyone but an admin, as the rest of an address often holds a token."""
    return str(addresses.parse(webhook.url).host)


def backlog() -> dict[int, Counter[str]]:
    """How many deliveries are pending and how many have failed, for each webhook."""
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    live = select(Webhook.id).where(Webhook.removed_at.is_(None))
    for webhook_id, state, count in db.session.execute(
        select(Delivery.webhook_id, Delivery.state, func.count())
        .where(Delivery.webhook_id.in_(live))
        .where(Delivery.state.in_([DeliveryState.PENDING, DeliveryState.FAILED]))
        .group_by(Delivery.webhook_id, Delivery.state)
    ):
        counts[webhook_id][state] = count
    return counts


def deliveries(webhook_id: int, state: str | None, before: int | None) -> Page[Delivery]:
    query = select(Delivery).where(Delivery.webhook_id == webhook_id)
    return newest_first(query.filter_by(state=state) if state else query, Delivery.id, before)


def resend(webhook_id: int, delivery_id: int | None, actor: Actor) -> int:
    """Send one delivery again, or every failed one."""
    which = Delivery.id == delivery_id if delivery_id else Delivery.state == DeliveryState.FAILED
    return _queue_again(webhook_id, which, actor)


def replay(webhook_id: int, since: int, until: int, actor: Actor, *, delivered_too: bool) -> int:
    """Send again the failed events that were raised in a period."""
    if until <= since:
        raise invalid("until", "The last day cannot be before the first.")
    states = [DeliveryState.FAILED, *([DeliveryState.DELIVERED] if delivered_too else [])]
    raised = (Delivery.created_at >= since) & (Delivery.created_at < until)
    return _queue_again(webhook_id, Delivery.state.in_(states) & raised, actor)


@transactional
def _queue_again(webhook_id: int, which: ColumnElement[bool], actor: Actor) -> int:
    """Each starts the retry schedule afresh."""
    get(webhook_id)
    resent = db.session.connection().execute(
        update(Delivery)
        .where(Delivery.webhook_id == webhook_id, which)
        .values(state=DeliveryState.PENDING, attempts=0, due_at=clock.now())
    )
    after = {"deliveries": resent.rowcount}
    audit.record(actor, Action.WEBHOOK_RESENT, f"Webhook {webhook_id}", after=after)
    return resent.rowcount


def _start_afresh(webhook: Webhook) -> None:
    webhook.paused_until = webhook.failing_since = None
    db.session.connection().execute(
        update(Delivery)
        .where(Delivery.webhook_id == webhook.id, Delivery.due_at > clock.now())
        .where(Delivery.attempts > 0)
        .values(due_at=clock.now())
    )


def _checked(fields: Document, allow_private: bool) -> Document:
    """Call it before the transaction, as it looks the host up."""
    checked: Document = {}
    problems = Problems()
    if "event_types" in fields:
        with problems.caught():
            checked["event_types"] = _known_types(fields["event_types"] or ())
    if "url" in fields:
        with problems.caught():
            checked["url"] = bounds.required_text(fields["url"], "url", bounds.MAX_NOTE)
            addresses.resolve(addresses.parse(checked["url"]), allow_private=allow_private)
    problems.refuse_if_any()
    return checked


def _known_types(event_types: Iterable[str]) -> list[str]:
    if not (wanted := set(event_types)):
        raise invalid("event_types", "Choose at least one type of event.")
    if unknown := wanted - set(EventType):
        why = f"{min(unknown)} is not a type of event. Choose from {', '.join(EventType)}."
        raise invalid("event_types", why)
    return [kind.value for kind in EventType if kind in wanted]


def _new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(24)).decode()


def _audited(webhook: Webhook) -> Document:
    return {"host": host(webhook), "event_types": webhook.event_types}
