"""Adding, removing and inspecting webhooks."""

import base64
import secrets
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import func, select, update

from models.audit import Action
from models.base import db
from models.events import Delivery, DeliveryState, EventType, Webhook
from services.base import audit, bounds, clock
from services.base.actors import Actor
from services.base.database.paging import Page, newest_first
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal, invalid
from services.events import addresses
from services.program.current import publish_change


def add(url: str, event_types: Iterable[str], actor: Actor, *, allow_private: bool) -> Webhook:
    url = bounds.required_text(url, "url", bounds.MAX_NOTE)
    event_types = _known_types(event_types)
    parsed = addresses.parse(url)
    addresses.resolve(parsed, allow_private=allow_private)  # slow, so before the transaction
    return _store(url, str(parsed.host), event_types, actor)


@transactional
def _store(url: str, host: str, event_types: list[str], actor: Actor) -> Webhook:
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(24)).decode()
    webhook = Webhook(url=url, secret=secret, event_types=event_types, created_at=clock.now())
    db.session.add(webhook)
    publish_change()
    # Only the host is recorded, as the rest of an address often holds a token.
    after = {"host": host, "event_types": event_types}
    audit.record(actor, Action.WEBHOOK_ADDED, f"Webhook {webhook.id}", after=after)
    return webhook


def _known_types(event_types: Iterable[str]) -> list[str]:
    if not (wanted := set(event_types)):
        raise invalid("event_types", "Choose at least one type of event.")
    if unknown := wanted - set(EventType):
        why = f"{min(unknown)} is not a type of event. Choose from {', '.join(EventType)}."
        raise invalid("event_types", why)
    return [kind.value for kind in EventType if kind in wanted]


@transactional
def remove(webhook_id: int, actor: Actor) -> None:
    get(webhook_id).removed_at = clock.now()
    audit.record(actor, Action.WEBHOOK_REMOVED, f"Webhook {webhook_id}")
    publish_change()


def get(webhook_id: int) -> Webhook:
    webhook = db.session.get(Webhook, webhook_id)
    if webhook is None or webhook.removed_at:
        raise Refusal(Reason.NOT_FOUND, f"There is no webhook {webhook_id}.")
    return webhook


def all_webhooks() -> Sequence[Webhook]:
    query = select(Webhook).where(Webhook.removed_at.is_(None)).order_by(Webhook.id)
    return db.session.scalars(query).all()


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


@transactional
def resend(webhook_id: int, delivery_id: int | None, actor: Actor) -> int:
    """Send one delivery again, or every failed one. Each starts the retry schedule afresh."""
    get(webhook_id)
    which = Delivery.id == delivery_id if delivery_id else Delivery.state == DeliveryState.FAILED
    resent = db.session.connection().execute(
        update(Delivery)
        .where(Delivery.webhook_id == webhook_id, which)
        .values(state=DeliveryState.PENDING, attempts=0, due_at=clock.now())
    )
    after = {"deliveries": resent.rowcount}
    audit.record(actor, Action.WEBHOOK_RESENT, f"Webhook {webhook_id}", after=after)
    return resent.rowcount
