"""Storing events in the transaction that causes them."""

from typing import Any, Protocol

import msgspec
from sqlalchemy import delete, select

from models.base import db
from models.events import Delivery, DeliveryState, EventType
from services.base import calendar, tokens
from services.base.database.inserts import Insert
from services.program.current import Program

_INSERT = Insert(Delivery)
_PERSONAL_FIELDS = ("firstName", "lastName", "email", "phoneNumber", "externalId")


class Subject(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def account_id(self) -> str: ...
    @property
    def loyalty_id(self) -> str: ...


class Outbox:
    def __init__(self, program: Program, now: int) -> None:
        self._webhook_events = program.webhook_events
        self._now = now
        self._rows: list[dict[str, Any]] = []

    def add(self, kind: EventType, member: Subject, /, **data: object) -> None:
        webhook_ids = [each for each, types in self._webhook_events.items() if kind in types]
        if not webhook_ids:
            return
        event = {
            "type": kind,
            "timestamp": calendar.to_datetime(self._now),
            "data": {"accountId": member.account_id, "loyaltyId": member.loyalty_id, **data},
        }
        row = {
            "member_id": member.id,
            "message_id": f"msg_{tokens.new_id()}",
            "type": kind.value,
            "body": msgspec.json.encode(event).decode(),
            "created_at": self._now,
            "state": DeliveryState.PENDING.value,
            "attempts": 0,
            "due_at": self._now,
            "last_attempt_at": None,
            "last_result": None,
        }
        self._rows += [row | {"webhook_id": webhook_id} for webhook_id in webhook_ids]

    def write(self) -> None:
        _INSERT.run_each(self._rows)


def forget_member(member_id: int) -> None:
    """For an erasure. Unsent events still go, without personal fields; sent ones are deleted."""
    db.session.execute(
        delete(Delivery).filter_by(member_id=member_id, state=DeliveryState.DELIVERED)
    )
    for delivery in db.session.scalars(select(Delivery).filter_by(member_id=member_id)):
        event = msgspec.json.decode(delivery.body)
        for name in _PERSONAL_FIELDS:
            event["data"].pop(name, None)
        delivery.body = msgspec.json.encode(event).decode()
