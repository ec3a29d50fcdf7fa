from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Serial


class Role(StrEnum):
    ADMIN = "admin"
    MANAGER = "manager"
    CSR = "csr"
    AUDITOR = "auditor"


NO_ROLE = "none"  # someone whom the company login knows, and who may do nothing here
NO_PASSWORD = ""


class User(Base):
    __tablename__ = "users"
    __table_args__ = (Index(None, "issuer", "subject", unique=True),)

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

    password_allowed_until: Mapped[int | None]  # although the company login is required
    invitation_hash: Mapped[str | None]
    invitation_expires_at: Mapped[int | None]

    issuer: Mapped[str | None]  # with the subject, who they are at the company login
    subject: Mapped[str | None]
    company_name: Mapped[str | None]  # only shown; it never finds a user
    group_role: Mapped[str | None]  # what their groups gave when they last signed in
    follows_groups: Mapped[bool] = mapped_column(default=False)

    signed_in_at: Mapped[int | None]
    last_seen_at: Mapped[int | None]
    api_used_at: Mapped[int | None]

    @property
    def has_access(self) -> bool:
        return self.disabled_at is None and self.role != NO_ROLE


class SignInPolicy(Base):
    """At most one row."""

    __tablename__ = "sign_in_policy"

    id: Mapped[Serial]
    company_login_required: Mapped[bool]


class Login(Base):
    """A signed-in browser. Deleting the row signs it out, on every node."""

    __tablename__ = "logins"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    last_seen_at: Mapped[int]
    company_signed_in_at: Mapped[int | None]  # null if a password started it

    user: Mapped[User] = relationship(viewonly=True)
