from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Serial


class Role(StrEnum):
    ADMIN = "admin"
    MANAGER = "manager"
    CSR = "csr"
    AUDITOR = "auditor"


class User(Base):
    __tablename__ = "users"

    id: Mapped[Serial]
    username: Mapped[str]
    username_key: Mapped[str] = mapped_column(unique=True)  # case-folded
    role: Mapped[str]
    password_hash: Mapped[str]
    created_at: Mapped[int]
    disabled_at: Mapped[int | None]

    totp_required: Mapped[bool] = mapped_column(default=False)
    totp_secret: Mapped[str | None]
    totp_last_step: Mapped[int | None]  # a code works once
    recovery_code_hashes: Mapped[list[str]] = mapped_column(default=list)
    api_password_hash: Mapped[str | None]


class Login(Base):
    """A signed-in browser. Deleting the row signs it out, on every node."""

    __tablename__ = "logins"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    last_seen_at: Mapped[int]

    user: Mapped[User] = relationship(viewonly=True)
