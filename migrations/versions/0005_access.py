"""Webhooks' event types and health, secrets that overlap, the company login and invitations."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
FIRST_EVENT_TYPES = '["BALANCE_UPDATE", "REDEMPTION_PREFERENCE", "REDEMPTION_THRESHOLD_REACHED"]'
TOKEN_LIFE = 3_600_000


def upgrade() -> None:
    _add(
        "webhooks",
        sa.Column("event_types", sa.JSON(), nullable=False, server_default=FIRST_EVENT_TYPES),
        sa.Column("old_secrets", sa.JSON()),
        sa.Column("disabled_at", WHOLE),
        sa.Column("disabled_reason", sa.Text),
        sa.Column("paused_until", WHOLE),
        sa.Column("failing_since", WHOLE),
        sa.Column("last_used_at", WHOLE),
    )
    _add("partners", sa.Column("old_secrets", sa.JSON()), sa.Column("last_used_at", WHOLE))
    _add(
        "users",
        sa.Column("password_allowed_until", WHOLE),
        sa.Column("invitation_hash", sa.Text),
        sa.Column("invitation_expires_at", WHOLE),
        sa.Column("issuer", sa.Text),
        sa.Column("subject", sa.Text),
        sa.Column("company_name", sa.Text),
        sa.Column("group_role", sa.Text),
        sa.Column("follows_groups", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("signed_in_at", WHOLE),
        sa.Column("last_seen_at", WHOLE),
        sa.Column("api_used_at", WHOLE),
    )
    op.create_index("ix_users_issuer_subject", "users", ["issuer", "subject"], unique=True)
    _add("logins", sa.Column("company_signed_in_at", WHOLE))
    op.create_table(
        "sign_in_policy",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("company_login_required", sa.Boolean(), nullable=False),
    )
    _find_last_use()
    _unquote_idempotency_keys()


def _add(table: str, *columns: sa.Column) -> None:
    for column in columns:
        op.add_column(table, column)


def _find_last_use() -> None:
    op.execute(
        "UPDATE users SET signed_in_at = (SELECT max(created_at) FROM audit_log "
        "WHERE action = 'user.signed_in' AND actor = users.username)"
    )
    op.execute("UPDATE users SET last_seen_at = signed_in_at")
    op.execute(
        f"UPDATE partners SET last_used_at = (SELECT max(expires_at) - {TOKEN_LIFE} "
        "FROM access_tokens WHERE partner_id = partners.id)"
    )
    op.execute(
        "UPDATE webhooks SET last_used_at = (SELECT max(last_attempt_at) FROM deliveries "
        "WHERE webhook_id = webhooks.id AND state = 'delivered')"
    )


def _unquote_idempotency_keys() -> None:
    """Each quoted key gets a bare twin, which a retry finds. The twin must not be pruned first."""
    bare = r"""replace(replace(substr(key, 2, length(key) - 2), '\"', '"'), '\\', '\')"""
    quoted = """FROM idempotency_records WHERE substr(key, 1, 1) = '"' AND length(key) > 2
        AND substr(key, length(key)) = '"' """
    op.execute(
        "INSERT INTO idempotency_records (partner_id, key, fingerprint, answer, created_at) "
        f"SELECT partner_id, {bare}, fingerprint, answer, created_at {quoted} "
        "ON CONFLICT DO NOTHING"
    )
    op.execute(
        "UPDATE idempotency_records "
        "SET created_at = (SELECT max(created_at) FROM idempotency_records) "
        f"WHERE (partner_id, key) IN (SELECT partner_id, {bare} {quoted})"
    )
