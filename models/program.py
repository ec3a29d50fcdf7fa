from enum import StrEnum
from typing import TYPE_CHECKING, Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, declared_attr, mapped_column, relationship

from models.base import Base, Document, Serial, partial_index
from models.staff import User


class Category(StrEnum):
    DEFAULT = "DEFAULT"
    PAY_BALANCE = "PAY_BALANCE"
    DONATE_TO_CHARITY = "DONATE_TO_CHARITY"
    GIFT_CARDS = "GIFT_CARDS"


class RuleStatus(StrEnum):
    ACTIVE = "ACTIVE"
    DISABLED = "DISABLED"


class VersionState(StrEnum):
    PROPOSED = "proposed"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    WITHDRAWN = "withdrawn"


class ProgramRecord(Base):
    """The one row that holds the program. It is also the lock on rules and webhooks."""

    __tablename__ = "program"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    # Replaced by every change to the program, a rule or a webhook, which tells workers to reload.
    revision: Mapped[str]
    settings: Mapped[Document]
    # The names of dropped tiers and business units, which old rules still show.
    retired: Mapped[Document]


class ProgramProposal(Base):
    """An edit of the program, made in the console, that needs a second manager."""

    __tablename__ = "program_proposals"

    id: Mapped[Serial]
    state: Mapped[str]  # a VersionState
    created_at: Mapped[int]
    author_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    edit: Mapped[Document]
    changes: Mapped[list[Any]] = mapped_column(JSON)  # what it would have done when it was proposed
    decided_by_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    decided_at: Mapped[int | None]
    decision_note: Mapped[str | None]

    author: Mapped[User] = relationship(foreign_keys=[author_id], viewonly=True)
    decided_by: Mapped[User | None] = relationship(foreign_keys=[decided_by_id], viewonly=True)


def _user(column: str) -> Any:
    return declared_attr(
        lambda cls: relationship(User, foreign_keys=[getattr(cls, column)], viewonly=True)
    )


class Version(Base):
    """What the versions of both families of rule have, besides their terms."""

    __abstract__ = True

    id: Mapped[Serial]
    rule_id: Mapped[int]
    number: Mapped[int]
    state: Mapped[str]
    created_at: Mapped[int]
    author_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    scheduled_for: Mapped[int | None]
    updated_at: Mapped[int]  # the rule's lastUpdatedDateTime while this version is in force
    decided_by_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    decided_at: Mapped[int | None]
    decision_note: Mapped[str | None]

    author: Mapped[User | None] = _user("author_id")
    decided_by: Mapped[User | None] = _user("decided_by_id")

    @property
    def is_stand_in(self) -> bool:
        """Whether it only keeps the place of a new rule that has yet to come into force."""
        return False

    def accept(self, now: int) -> None:
        self.state = VersionState.ACCEPTED

    def has_started(self, now: int) -> bool:
        return self.state == VersionState.ACCEPTED and (self.scheduled_for or 0) <= now

    def is_pending(self, now: int) -> bool:
        if self.state == VersionState.ACCEPTED:
            return not self.has_started(now)
        return self.state == VersionState.PROPOSED


class Versioned(Base):
    """A rule's identity and lock. What it says is in its versions."""

    __abstract__ = True

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    created_at: Mapped[int]
    created_by_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    locked_by_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    locked_at: Mapped[int | None]
    locked_until: Mapped[int | None]
    lock_promised_until: Mapped[int | None]  # to the API, so no form's lease may end it sooner

    created_by: Mapped[User | None] = _user("created_by_id")
    locked_by: Mapped[User | None] = _user("locked_by_id")
    if TYPE_CHECKING:
        versions: Mapped[list[Any]]

    def holder_at(self, now: int) -> User | None:
        return self.locked_by if self.locked_until and self.locked_until > now else None

    def version_at(self, now: int) -> Any:
        """The version in force. A scheduled one takes over by the clock alone, with no job."""
        return next(version for version in reversed(self.versions) if version.has_started(now))

    def pending_at(self, now: int) -> Any:
        """The one change that awaits approval or its start time."""
        return next((version for version in self.versions if version.is_pending(now)), None)


def _version_constraints(table: str) -> tuple[Any, ...]:
    return (
        UniqueConstraint("rule_id", "number"),
        partial_index(
            f"ix_{table}_one_proposal", "rule_id", where="state = 'proposed'", unique=True
        ),
    )


class Rule(Versioned):
    """A redemption rule."""

    __tablename__ = "rules"

    versions: Mapped[list["RuleVersion"]] = relationship(order_by="RuleVersion.id", viewonly=True)


class RuleVersion(Version):
    __tablename__ = "rule_versions"
    __table_args__ = _version_constraints(__tablename__)

    rule_id: Mapped[int] = mapped_column(ForeignKey("rules.id"))
    merchant_id: Mapped[int]
    category: Mapped[str]
    tier: Mapped[str]
    status: Mapped[str]
    points: Mapped[int]
    amount_minor: Mapped[int]
    currency: Mapped[str]
    minimum: Mapped[int | None]
    offset: Mapped[int | None]
    max_per_txn: Mapped[int | None]
    max_per_day: Mapped[int | None]
    description: Mapped[str | None]


class EarningRuleRecord(Versioned):
    __tablename__ = "earning_rules"

    versions: Mapped[list["EarningRuleVersion"]] = relationship(
        order_by="EarningRuleVersion.id", viewonly=True
    )


class EarningRuleVersion(Version):
    __tablename__ = "earning_rule_versions"
    __table_args__ = _version_constraints(__tablename__)

    rule_id: Mapped[int] = mapped_column(ForeignKey("earning_rules.id"))
    terms: Mapped[Document]  # the program file's keys
    # None for one that never bound a purchase, such as the stand-in for a new rule that waits.
    accepted_at: Mapped[int | None]

    @property
    def is_stand_in(self) -> bool:
        return self.number == 1 and self.accepted_at is None

    def accept(self, now: int) -> None:
        super().accept(now)
        self.accepted_at = now
