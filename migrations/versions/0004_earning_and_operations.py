"""Earning, vouchers, staff controls and sign-in, imports that can be undone, and monitoring."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
HOUR = 3_600_000
FIRST_EVENT_TYPES = '["BALANCE_UPDATE", "REDEMPTION_PREFERENCE", "REDEMPTION_THRESHOLD_REACHED"]'
TOKEN_LIFE = 3_600_000


def upgrade() -> None:
    _add_nodes()
    _add_access()
    _add_import_records()
    _add_desk()
    _add_earning_rules()
    _add_purchases()
    _add_partners()
    _add_vouchers()


def _add_nodes() -> None:
    """The processes that are running, and when each kind of background work last ran."""
    op.create_table(
        "nodes",
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("key_digest", sa.Text, nullable=False),
        sa.Column("clock_ahead", WHOLE, nullable=False),
        sa.Column("seen_at", WHOLE, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_nodes"),
    )
    op.add_column("jobs", sa.Column("ran_at", WHOLE))
    op.execute(f"UPDATE jobs SET ran_at = due_at - {HOUR}")


def _add_access() -> None:
    """Webhooks' event types and health, secrets that overlap, the company login and invitations."""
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


def _add_import_records() -> None:
    """How each list was read, and what undoing one left."""
    op.add_column("imports", sa.Column("layout_key", sa.Text))
    op.add_column("imports", sa.Column("reading", sa.JSON))
    op.add_column("imports", sa.Column("tallies", sa.JSON))
    op.add_column("imports", sa.Column("undo_user_id", WHOLE))
    op.add_column("imports", sa.Column("undone_at", WHOLE))
    op.create_table(
        "import_undone",
        sa.Column("transaction_id", sa.Text, primary_key=True),
        sa.Column("import_id", WHOLE, sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("points", WHOLE, nullable=False),
        sa.Column("points_left", WHOLE, nullable=False),
    )
    op.create_table(
        "import_corrections",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("import_id", WHOLE, sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("row_key", sa.Text, nullable=False),
        sa.Column(
            "undone_id", sa.Text, sa.ForeignKey("import_undone.transaction_id"), nullable=False
        ),
        sa.Column("points", WHOLE, nullable=False),
    )
    for table in ("import_undone", "import_corrections"):
        for column in ("import_id", "member_id"):
            op.create_index(f"ix_{table}_{column}", table, [column])


def _add_desk() -> None:
    """A rule lock's promised end, proposed changes to the program, and more kinds of staff act."""
    op.add_column("rules", sa.Column("lock_promised_until", WHOLE))
    op.execute("UPDATE rules SET lock_promised_until = locked_until")
    _add_program_proposals()
    _measure_adjustments()
    _show_rejections()


def _add_program_proposals() -> None:
    op.create_table(
        "program_proposals",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("author_id", WHOLE, nullable=False),
        sa.Column("edit", sa.JSON, nullable=False),
        sa.Column("changes", sa.JSON, nullable=False),
        sa.Column("decided_by_id", WHOLE),
        sa.Column("decided_at", WHOLE),
        sa.Column("decision_note", sa.Text),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"]),
        sa.ForeignKeyConstraint(["decided_by_id"], ["users.id"]),
    )


def _measure_adjustments() -> None:
    for column in (
        sa.Column("other_member_id", WHOLE),
        sa.Column("moved", WHOLE, nullable=False, server_default="0"),
        sa.Column("gains", sa.JSON),
        sa.Column("charged", WHOLE, nullable=False, server_default="0"),
        sa.Column("time_zone", sa.Text),
        sa.Column("contents", sa.JSON),
        sa.Column("summary", sa.Text),
    ):
        op.add_column("adjustments", column)
    op.execute("UPDATE adjustments SET charged = abs(points) WHERE charged_to_id IS NOT NULL")


def _show_rejections() -> None:
    """Put the requests that were rejected before now on their members' timelines."""
    op.execute(
        """
        INSERT INTO activities (member_id, created_at, kind, actor, title, detail)
        SELECT a.member_id, a.decided_at, 'change', decider.username,
            asker.username || '''s request was rejected: '
                || CASE WHEN a.kind = 'void' THEN 'Void' WHEN a.points < 0 THEN 'Deduction'
                    ELSE 'Reward' END
                || ' of ' || CAST(abs(a.points) AS TEXT) || ' points',
            a.decision_note
        FROM adjustments a
        JOIN users asker ON asker.id = a.requested_by_id
        JOIN users decider ON decider.id = a.decided_by_id
        WHERE a.state = 'rejected' AND a.member_id IS NOT NULL
        ORDER BY a.id
        """
    )


def _add_earning_rules() -> None:
    op.create_table(
        "earning_rules",
        sa.Column("id", WHOLE, autoincrement=False, primary_key=True),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("created_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("locked_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("locked_at", WHOLE),
        sa.Column("locked_until", WHOLE),
        sa.Column("lock_promised_until", WHOLE),
    )
    op.create_table(
        "earning_rule_versions",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("rule_id", WHOLE, sa.ForeignKey("earning_rules.id"), nullable=False),
        sa.Column("number", WHOLE, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("created_at", WHOLE, nullable=False),
        sa.Column("author_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("scheduled_for", WHOLE),
        sa.Column("updated_at", WHOLE, nullable=False),
        sa.Column("decided_by_id", WHOLE, sa.ForeignKey("users.id")),
        sa.Column("decided_at", WHOLE),
        sa.Column("decision_note", sa.Text),
        sa.Column("terms", sa.JSON, nullable=False),
        sa.Column("accepted_at", WHOLE),
        sa.UniqueConstraint("rule_id", "number"),
    )
    proposed = sa.text("state = 'proposed'")
    op.create_index(
        "ix_earning_rule_versions_one_proposal",
        "earning_rule_versions",
        ["rule_id"],
        unique=True,
        sqlite_where=proposed,
        postgresql_where=proposed,
    )


def _add_purchases() -> None:
    def start() -> list[sa.Column]:
        transaction = sa.ForeignKey("transactions.transaction_id")
        return [
            sa.Column("id", WHOLE, primary_key=True),
            sa.Column("transaction_id", sa.Text, transaction, nullable=False, unique=True),
            sa.Column("answer", sa.Text, nullable=False),
        ]

    op.create_table(
        "purchases",
        *start(),
        sa.Column("receipt_key", sa.Text, unique=True),
        *(sa.Column(name, WHOLE, nullable=False) for name in ("member_id", "occurred_at")),
        *(sa.Column(name, WHOLE, nullable=False) for name in ("kept_points", "counted_minor")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("currency", "sale")),
        *(sa.Column(name, sa.Text) for name in ("paid_by", "kept", "counted_rest")),
    )
    op.create_index("ix_purchases_member_id_occurred_at", "purchases", ["member_id", "occurred_at"])
    paid = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("paid_by IS NOT NULL"))
    op.create_index("ix_purchases_paid_by", "purchases", ["paid_by"], unique=True, **paid)
    op.create_table(
        "returns",
        *start(),
        sa.Column(
            "purchase_id", sa.Text, sa.ForeignKey("purchases.transaction_id"), nullable=False
        ),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("reference", "contents")),
        sa.UniqueConstraint("purchase_id", "reference"),
    )
    op.create_table(
        "awards",
        *(
            sa.Column(name, WHOLE, primary_key=True)
            for name in ("member_id", "rule_id", "occurred_at")
        ),
        sa.Column("purchase_id", sa.Text, primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tier_sweeps",
        sa.Column("settings_digest", sa.Text, primary_key=True),
        sa.Column("after_member", WHOLE),
    )


def _add_partners() -> None:
    """The grant to manage members, and the bounds of the days that partners have read."""
    op.add_column(
        "partners",
        sa.Column("manage_members", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.create_table(
        "midnights",
        sa.Column("day", sa.Text, primary_key=True),
        sa.Column("starts_at", WHOLE, nullable=False),
    )


def _add_vouchers() -> None:
    def required(kind: sa.types.TypeEngine, *names: str) -> list[sa.Column]:
        return [sa.Column(name, kind, nullable=False) for name in names]

    transaction = sa.ForeignKey("transactions.transaction_id")
    op.create_table(
        "vouchers",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("code", sa.Text, nullable=False, unique=True),
        sa.Column("member_id", WHOLE, sa.ForeignKey("members.id"), nullable=False),
        sa.Column("transaction_id", sa.Text, transaction, nullable=False, unique=True),
        sa.Column("is_automatic", sa.Boolean, nullable=False),
        *required(WHOLE, "issued_at", "expires_at", "points", "value_minor"),
        *required(sa.Text(), "definition_id", "name", "redeemer_id", "business_unit"),
        *required(sa.Text(), "currency", "state"),
    )
    op.create_index("ix_vouchers_member_id_issued_at", "vouchers", ["member_id", "issued_at"])
    op.create_index("ix_vouchers_expires_at", "vouchers", ["expires_at"])
    op.create_table(
        "voucher_uses",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("voucher_id", WHOLE, sa.ForeignKey("vouchers.id"), nullable=False),
        *required(WHOLE, "partner_id", "used_at"),
        *required(sa.Text(), "actor", "reference"),
        sa.Column("store", sa.Text),
        sa.Column("restored_at", WHOLE),
    )
    op.create_index("ix_voucher_uses_voucher_id", "voucher_uses", ["voucher_id"])
    stands = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("restored_at IS NULL"))
    op.create_index("ix_voucher_uses_once", "voucher_uses", ["voucher_id"], unique=True, **stands)
