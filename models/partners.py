from enum import StrEnum

from sqlalchemy import ForeignKey, false
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Document, Serial


class IdentifierType(StrEnum):
    ACCOUNT_ID = "ACCOUNT_ID"
    LOYALTY_ID = "LOYALTY_ID"
    EXTERNAL_ID = "EXTERNAL_ID"
    EMAIL = "EMAIL"
    PHONE_NUMBER = "PHONE_NUMBER"


class OverlappingSecrets:
    """A secret that was replaced goes on working for a time, so that its holder can switch over."""

    old_secrets: Mapped[Document | None]  # each, as it was stored, with the time that it stops

    def old_secrets_at(self, now: int) -> dict[str, int]:
        return {old: until for old, until in (self.old_secrets or {}).items() if until > now}

    def retire_secret(self, secret: str, now: int, overlap: int) -> None:
        """Earlier ones stay too, as the one in use may be any of them. None outlasts `overlap`."""
        ends = self.old_secrets_at(now) | {secret: now + overlap}
        self.old_secrets = {old: min(ends[old], now + overlap) for old in ends if overlap}


class Partner(OverlappingSecrets, Base):
    __tablename__ = "partners"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    client_id: Mapped[str] = mapped_column(unique=True)
    secret_hash: Mapped[str]
    issuers: Mapped[list[str]]
    redeemers: Mapped[list[str]]
    all_history: Mapped[bool]
    manage_members: Mapped[bool] = mapped_column(server_default=false())
    created_at: Mapped[int]
    revoked_at: Mapped[int | None]
    last_used_at: Mapped[int | None]  # when it last got a token


class AccessToken(Base):
    __tablename__ = "access_tokens"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    partner_id: Mapped[int] = mapped_column(ForeignKey("partners.id"), index=True)
    expires_at: Mapped[int] = mapped_column(index=True)


class MemberSession(Base):
    __tablename__ = "member_sessions"

    # No foreign key to the partner here or below, for the reason given in models.ledger.
    partner_id: Mapped[int] = mapped_column(primary_key=True)
    correlation_id: Mapped[str] = mapped_column(primary_key=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    identifier_type: Mapped[str]
    card: Mapped[str | None]  # the card that started it, if one did
    channel: Mapped[str | None]
    expires_at: Mapped[int] = mapped_column(index=True)


class IdempotencyRecord(Base):
    __tablename__ = "idempotency_records"

    partner_id: Mapped[int] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    answer: Mapped[str | None]  # null only inside the transaction that does the work
    created_at: Mapped[int] = mapped_column(index=True)


class Midnight(Base):
    """An end of a finished day that a partner has read, by the time zone that the program had."""

    __tablename__ = "midnights"

    day: Mapped[str] = mapped_column(primary_key=True)
    starts_at: Mapped[int]
