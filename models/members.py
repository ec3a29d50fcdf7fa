from enum import StrEnum

from sqlalchemy import CheckConstraint, ForeignKey, Index, Text, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Document, Serial, partial_index

NO_TIER = "NONE"


class AccountStatus(StrEnum):
    ACTIVE = "active"
    UNREGISTERED = "unregistered"
    SUSPENDED = "suspended"
    CANCELLED = "cancelled"
    CLOSED = "closed"


class CardStatus(StrEnum):
    ACTIVE = "active"
    SUSPENDED = "suspended"
    LOST_OR_STOLEN = "lost_or_stolen"
    DAMAGED = "damaged"
    FRAUD_ABUSE = "fraud_abuse"
    CANCELLED = "cancelled"


class HouseholdRole(StrEnum):
    PRIMARY = "PRIMARY"
    SECONDARY = "SECONDARY"


class PreferenceStatus(StrEnum):
    ACTIVE = "ACTIVE"
    PAUSED = "PAUSED"


class ActivityKind(StrEnum):
    CHANGE = "change"
    NOTE = "note"
    NOTIFICATION = "notification"
    REFUSAL = "refusal"


class Household(Base):
    __tablename__ = "households"

    id: Mapped[Serial]
    name: Mapped[str] = mapped_column(unique=True)

    members: Mapped[list["Member"]] = relationship(
        order_by="(Member.household_role, Member.id)", viewonly=True
    )


class Member(Base):
    """A member's account. Its row is also the lock on the member's points."""

    __tablename__ = "members"
    __table_args__ = (
        CheckConstraint("balance >= 0", name="balance_not_negative"),
        partial_index("ix_members_email", "email_key", where="email_key IS NOT NULL", unique=True),
        partial_index(
            "ix_members_external_id", "external_id", where="external_id IS NOT NULL", unique=True
        ),
        partial_index("ix_members_review", "tier_review_on", where="tier_review_on IS NOT NULL"),
        partial_index("ix_members_phone", "phone", where="phone IS NOT NULL"),
        partial_index("ix_members_household", "household_id", where="household_id IS NOT NULL"),
        partial_index("ix_members_merged", "merged_into_id", where="merged_into_id IS NOT NULL"),
        partial_index(
            "ix_members_one_primary",
            "household_id",
            where="household_role = 'PRIMARY'",
            unique=True,
        ),
    )

    id: Mapped[Serial]
    account_id: Mapped[str] = mapped_column(unique=True)
    loyalty_id: Mapped[str]  # the current card
    created_at: Mapped[int]
    erased_at: Mapped[int | None]

    # A merged account keeps its history, and points straight at the member who now has the rest.
    merged_into_id: Mapped[int | None]
    merged_lots_after: Mapped[int | None]  # its lot n goes on as that member's lot n plus this
    has_merged: Mapped[bool] = mapped_column(server_default=false())  # others point at this one

    first_name: Mapped[str | None]
    last_name: Mapped[str | None]
    email: Mapped[str | None]
    email_key: Mapped[str | None]  # the email in lower case
    phone: Mapped[str | None]  # E.164
    external_id: Mapped[str | None]
    email_book: Mapped[Document] = mapped_column(default=dict)

    status: Mapped[str] = mapped_column(default=AccountStatus.ACTIVE)
    tier: Mapped[str] = mapped_column(default=NO_TIER)  # granted, by staff or a list
    tier_until: Mapped[str | None]  # its last day
    # A copy of what services.members.tiers works out, for lists, values and events. It is due to be
    # worked out again after `tier_review_on`.
    current_tier: Mapped[str | None]
    tier_review_on: Mapped[str | None]
    fraud_block: Mapped[bool] = mapped_column(default=False)

    household_id: Mapped[int | None] = mapped_column(ForeignKey("households.id"))
    household_role: Mapped[str | None]
    can_redeem: Mapped[bool] = mapped_column(default=False)

    # What staff have set by hand, which a list leaves alone. The privilege includes the role.
    household_by_hand: Mapped[bool] = mapped_column(server_default=false())
    privilege_by_hand: Mapped[bool] = mapped_column(server_default=false())
    email_book_by_hand: Mapped[bool] = mapped_column(server_default=false())

    # Written only by the ledger.
    balance: Mapped[int] = mapped_column(default=0)
    entry_count: Mapped[int] = mapped_column(default=0)
    last_activity_at: Mapped[int | None]
    lot_count: Mapped[int] = mapped_column(server_default="0")
    owed: Mapped[int] = mapped_column(server_default="0")  # after returns of points already spent
    active_on: Mapped[str | None]  # the day of the last activity, or of the opening balance
    active_noted_on: Mapped[str | None]  # the day on which that was recorded
    lapsed_on: Mapped[str | None]  # the last day of the points that inactivity has overtaken

    # The voucher preference. It is on this row because every balance change consults it.
    preference_threshold: Mapped[int | None]
    preference_label: Mapped[str | None]
    preference_status: Mapped[str | None]
    preference_armed: Mapped[bool] = mapped_column(default=False)
    preference_created_at: Mapped[int | None]
    preference_updated_at: Mapped[int | None]

    cards: Mapped[list["Card"]] = relationship(order_by="Card.issued_at.desc()", viewonly=True)
    household: Mapped[Household | None] = relationship(viewonly=True)

    @property
    def name(self) -> str:
        return " ".join(part for part in (self.first_name, self.last_name) if part)

    @property
    def label(self) -> str:
        return self.name or f"Card {self.loyalty_id}"

    @property
    def card(self) -> "Card":
        return next(card for card in self.cards if card.loyalty_id == self.loyalty_id)


class Card(Base):
    __tablename__ = "cards"

    loyalty_id: Mapped[str] = mapped_column(primary_key=True)
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), index=True)
    status: Mapped[str] = mapped_column(default=CardStatus.ACTIVE)
    issued_at: Mapped[int]


class CardKey(Base):
    """The plain spelling of a card that is stored with another, such as in groups of four."""

    __tablename__ = "card_keys"

    key: Mapped[str] = mapped_column(primary_key=True)
    loyalty_id: Mapped[str] = mapped_column(ForeignKey("cards.loyalty_id"), primary_key=True)


class KeptApart(Base):
    """Two members who look alike, and whom a manager has found to be different people."""

    __tablename__ = "kept_apart"

    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), primary_key=True)  # the older
    other_id: Mapped[int] = mapped_column(ForeignKey("members.id"), primary_key=True)


class ErasedIdentifier(Base):
    """A keyed hash of an erased person's external id, email or phone."""

    __tablename__ = "erased_identifiers"

    digest: Mapped[str] = mapped_column(primary_key=True)


class ErasureKey(Base):
    """The one key of those hashes. It is here so that every node and every backup has it."""

    __tablename__ = "erasure_key"

    secret: Mapped[str] = mapped_column(primary_key=True)


class SearchTerm(Base):
    """One folded spelling of something that finds a member, searched by prefix."""

    __tablename__ = "search_terms"
    __table_args__ = (Index(None, "member_id", "term"), {"sqlite_with_rowid": False})

    # Byte order makes a prefix one index range.
    term: Mapped[str] = mapped_column(
        Text().with_variant(Text(collation="C"), "postgresql"), primary_key=True
    )
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"), primary_key=True)


class Activity(Base):
    """A line on a member's timeline that moved no points."""

    __tablename__ = "activities"
    __table_args__ = (
        Index(None, "member_id", "created_at", "id"),
        partial_index("ix_activities_refusals", "created_at", where="kind = 'refusal'"),
    )

    id: Mapped[Serial]
    member_id: Mapped[int] = mapped_column(ForeignKey("members.id"))
    created_at: Mapped[int]
    kind: Mapped[str]
    actor: Mapped[str]
    title: Mapped[str]  # never holds personal data
    detail: Mapped[str | None]  # may, so erasure clears it
