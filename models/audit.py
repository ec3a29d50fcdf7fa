from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Base, Document, Serial
from models.members import Member


class Action(StrEnum):
    MEMBER_VIEWED = "member.viewed"
    MEMBER_ENROLLED = "member.enrolled"
    MEMBER_EDITED = "member.edited"
    MEMBER_STATUS_CHANGED = "member.status_changed"
    MEMBER_FRAUD_BLOCK_CHANGED = "member.fraud_block_changed"
    MEMBER_PREFERENCE_CHANGED = "member.preference_changed"
    MEMBER_NOTE_ADDED = "member.note_added"
    MEMBER_CLOSED = "member.closed"
    MEMBER_MERGED = "member.merged"
    MEMBER_KEPT_APART = "member.kept_apart"
    MEMBER_ERASED = "member.erased"
    CARD_STATUS_CHANGED = "card.status_changed"
    CARD_REPLACED = "card.replaced"
    HOUSEHOLD_CHANGED = "household.changed"
    REWARD_ISSUED = "reward.issued"
    TRANSACTION_VOIDED = "transaction.voided"
    PURCHASE_ENTERED = "purchase.entered"
    RETURN_ENTERED = "return.entered"
    POINTS_TRANSFERRED = "points.transferred"
    POINTS_REDEEMED = "points.redeemed"
    POINTS_EXTENDED = "points.extended"
    RESERVATION_RELEASED = "reservation.released"
    VOUCHER_ISSUED = "voucher.issued"
    VOUCHER_CANCELLED = "voucher.cancelled"
    VOUCHER_SHOWN = "voucher.shown"
    APPROVAL_REQUESTED = "approval.requested"
    APPROVAL_GRANTED = "approval.granted"
    APPROVAL_REJECTED = "approval.rejected"
    APPROVAL_WITHDRAWN = "approval.withdrawn"
    POINTS_EXPIRED = "points.expired"
    MONTH_CLOSED = "month.closed"
    RULE_CREATED = "rule.created"
    RULE_CHANGED = "rule.changed"
    RULE_CHANGE_PROPOSED = "rule.change_proposed"
    RULE_CHANGE_SCHEDULED = "rule.change_scheduled"
    RULE_CHANGE_APPROVED = "rule.change_approved"
    RULE_CHANGE_REJECTED = "rule.change_rejected"
    RULE_CHANGE_WITHDRAWN = "rule.change_withdrawn"
    RULE_LOCKED = "rule.locked"
    RULE_UNLOCKED = "rule.unlocked"
    RULE_LOCK_TAKEN_OVER = "rule.lock_taken_over"
    PROGRAM_CHANGED = "program.changed"
    PROGRAM_CHANGE_PROPOSED = "program.change_proposed"
    PROGRAM_CHANGE_APPROVED = "program.change_approved"
    PROGRAM_CHANGE_REJECTED = "program.change_rejected"
    PROGRAM_CHANGE_WITHDRAWN = "program.change_withdrawn"
    IMPORT_UPLOADED = "import.uploaded"
    IMPORT_STARTED = "import.started"
    IMPORT_DISCARDED = "import.discarded"
    IMPORT_UNDONE = "import.undone"
    DATA_EXPORTED = "data.exported"
    BACKUP_TAKEN = "backup.taken"
    BACKUP_RESTORED = "backup.restored"
    USER_ADDED = "user.added"
    USER_INVITED = "user.invited"
    USER_CHANGED = "user.changed"
    USER_PASSWORD_CHANGED = "user.password_changed"
    USER_SECOND_FACTOR_CHANGED = "user.second_factor_changed"
    USER_API_PASSWORD_CHANGED = "user.api_password_changed"
    USER_SIGNED_IN = "user.signed_in"
    USER_SIGNED_OUT = "user.signed_out"
    SIGN_IN_CHANGED = "sign_in.changed"
    PARTNER_ADDED = "partner.added"
    PARTNER_CHANGED = "partner.changed"
    PARTNER_SECRET_ROTATED = "partner.secret_rotated"
    PARTNER_REVOKED = "partner.revoked"
    WEBHOOK_ADDED = "webhook.added"
    WEBHOOK_CHANGED = "webhook.changed"
    WEBHOOK_DISABLED = "webhook.disabled"
    WEBHOOK_ENABLED = "webhook.enabled"
    WEBHOOK_SECRET_ROTATED = "webhook.secret_rotated"
    WEBHOOK_REMOVED = "webhook.removed"
    WEBHOOK_RESENT = "webhook.resent"


class AuditRow(Base):
    __tablename__ = "audit_log"
    __table_args__ = (
        Index(None, "member_id", "id"),
        Index(None, "actor", "id"),
        Index(None, "action", "id"),
    )

    id: Mapped[Serial]
    created_at: Mapped[int] = mapped_column(index=True)
    actor: Mapped[str]
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    action: Mapped[str]
    member_id: Mapped[int | None] = mapped_column(ForeignKey("members.id"))
    subject: Mapped[str | None]  # never holds personal data
    reason: Mapped[str | None]
    before: Mapped[Document | None]
    after: Mapped[Document | None]

    member: Mapped[Member | None] = relationship(viewonly=True)
