from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Serial, partial_index
from models.partners import OverlappingSecrets


class EventType(StrEnum):
    BALANCE_UPDATE = "BALANCE_UPDATE"
    REDEMPTION_PREFERENCE = "REDEMPTION_PREFERENCE"
    REDEMPTION_THRESHOLD_REACHED = "REDEMPTION_THRESHOLD_REACHED"
    POINTS_EXPIRING = "POINTS_EXPIRING"
    TIER_CHANGED = "TIER_CHANGED"
    VOUCHER_ISSUED = "VOUCHER_ISSUED"
    MEMBER_MERGED = "MEMBER_MERGED"
    MEMBER_ERASED = "MEMBER_ERASED"


# What a webhook gets unless it asks. Receivers rely on it, so a new type never joins this list.
DEFAULT_EVENT_TYPES = (
    EventType.BALANCE_UPDATE,
    EventType.REDEMPTION_PREFERENCE,
    EventType.REDEMPTION_THRESHOLD_REACHED,
)


class DeliveryState(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"


class Webhook(OverlappingSecrets, Base):
    __tablename__ = "webhooks"

    id: Mapped[Serial]
    url: Mapped[str]
    secret: Mapped[str]  # signing needs the secret itself, so it cannot be hashed
    event_types: Mapped[list[str]]
    created_at: Mapped[int]
    removed_at: Mapped[int | None]

    disabled_at: Mapped[int | None]  # while it is off, its events wait
    disabled_reason: Mapped[str | None]
    paused_until: Mapped[int | None]  # the receiver asked for a rest
    failing_since: Mapped[int | None]  # the first failure after the last success
    last_used_at: Mapped[int | None]  # the last success


class Delivery(Base):
    """The outbox: one event on its way to one webhook."""

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "webhook_id", "state", "id"),
        partial_index("ix_deliveries_due", "webhook_id", "due_at", where="due_at IS NOT NULL"),
    )

    id: Mapped[Serial]
    webhook_id: Mapped[int]  # no foreign key, for the reason given in models.ledger
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), index=True)
    message_id: Mapped[str]
    type: Mapped[str]
    body: Mapped[str]
    created_at: Mapped[int]

    state: Mapped[str]
    attempts: Mapped[int]
    due_at: Mapped[int | None]  # the next attempt, or the end of a sender's claim
    last_attempt_at: Mapped[int | None]
    last_result: Mapped[str | None]
