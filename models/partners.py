from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Base, Serial


class IdentifierType(StrEnum):
    ACCOUNT_ID = "ACCOUNT_ID"
    LOYALTY_ID = "LOYALTY_ID"
    EXTERNAL_ID = "EXTERNAL_ID"
    EMAIL = "EMAIL"
    PHONE_NUMBER = "PHONE_NUMBER"


class Partner(Base):
    __tablename__ = "partners"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)
    client_id: Mapped[str] = mapped_column(unique=True)
    secret_hash: Mapped[str]
    issuers: Mapped[list[str]]
    redeemers: Mapped[list[str]]
    all_history: Mapped[bool]
    created_at: Mapped[int]
    revoked_at: Mapped[int | None]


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
