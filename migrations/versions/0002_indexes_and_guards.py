"""The indexes, and the triggers that make the ledger append-only."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

REFUSAL = "ledger entries are never changed or deleted"


def upgrade() -> None:
    _index("ix_counters_resets_at", "counters", "resets_at")
    _index("ix_idempotency_records_created_at", "idempotency_records", "created_at")
    _index("ix_access_tokens_expires_at", "access_tokens", "expires_at")
    _index("ix_access_tokens_partner_id", "access_tokens", "partner_id")
    _index("ix_imports_state", "imports", "state")
    _index("ix_logins_user_id", "logins", "user_id")
    _index("ix_members_email", "members", "email_key", where="email_key IS NOT NULL", unique=True)
    _index(
        "ix_members_external_id",
        "members",
        "external_id",
        where="external_id IS NOT NULL",
        unique=True,
    )
    _index("ix_members_household", "members", "household_id", where="household_id IS NOT NULL")
    _index(
        "ix_members_one_primary",
        "members",
        "household_id",
        where="household_role = 'PRIMARY'",
        unique=True,
    )
    _index("ix_members_phone", "members", "phone", where="phone IS NOT NULL")
    _index("ix_activities_member_id_created_at_id", "activities", "member_id", "created_at", "id")
    _index("ix_activities_refusals", "activities", "created_at", where="kind = 'refusal'")
    _index("ix_adjustments_charged_to_id_decided_at", "adjustments", "charged_to_id", "decided_at")
    _index("ix_adjustments_member_id", "adjustments", "member_id")
    _index("ix_adjustments_pending", "adjustments", "id", where="state = 'pending'")
    _index("ix_adjustments_transaction_id", "adjustments", "transaction_id")
    _index("ix_audit_log_action_id", "audit_log", "action", "id")
    _index("ix_audit_log_actor_id", "audit_log", "actor", "id")
    _index("ix_audit_log_created_at", "audit_log", "created_at")
    _index("ix_audit_log_member_id_id", "audit_log", "member_id", "id")
    _index("ix_cards_member_id", "cards", "member_id")
    _index("ix_deliveries_due", "deliveries", "webhook_id", "due_at", where="due_at IS NOT NULL")
    _index("ix_deliveries_member_id", "deliveries", "member_id")
    _index("ix_deliveries_webhook_id_state_id", "deliveries", "webhook_id", "state", "id")
    _index(
        "ix_entries_import_key",
        "entries",
        "import_key",
        where="import_key IS NOT NULL",
        unique=True,
    )
    _index("ix_entries_member_id_occurred_at_id", "entries", "member_id", "occurred_at", "id")
    _index("ix_entries_occurred_at", "entries", "occurred_at")
    _index(
        "ix_entries_reference", "entries", "reference", "member_id", where="reference IS NOT NULL"
    )
    _index("ix_entries_transaction_id", "entries", "transaction_id")
    _index(
        "ix_entries_voided_once", "entries", "voids_id", where="voids_id IS NOT NULL", unique=True
    )
    _index("ix_member_sessions_expires_at", "member_sessions", "expires_at")
    _index("ix_reservations_member_id_created_at", "reservations", "member_id", "created_at")
    _index(
        "ix_reservations_open", "reservations", "member_id", "expires_at", where="state = 'open'"
    )
    _index("ix_reservations_partner_id_id", "reservations", "partner_id", "id")
    _index("ix_reservations_state_id", "reservations", "state", "id")
    _index(
        "ix_rule_versions_one_proposal",
        "rule_versions",
        "rule_id",
        where="state = 'proposed'",
        unique=True,
    )
    _index("ix_search_terms_member_id_term", "search_terms", "member_id", "term")
    _index(
        "ix_holds_member_id_created_at_reservation_id",
        "holds",
        "member_id",
        "created_at",
        "reservation_id",
    )
    _index("ix_holds_open", "holds", "member_id", "held_until", where="held_until IS NOT NULL")
    if op.get_bind().dialect.name == "sqlite":
        _guard_sqlite_ledger()
    else:
        _guard_postgresql_ledger()


def _index(name: str, table: str, *columns: str, where: str = "", unique: bool = False) -> None:
    only = sa.text(where) if where else None
    op.create_index(name, table, columns, unique=unique, sqlite_where=only, postgresql_where=only)


def _guard_sqlite_ledger() -> None:
    refuse = f"BEGIN SELECT RAISE(ABORT, '{REFUSAL}'); END"
    op.execute(f"CREATE TRIGGER entries_no_update BEFORE UPDATE ON entries {refuse}")
    op.execute(f"CREATE TRIGGER entries_no_delete BEFORE DELETE ON entries {refuse}")
    # REPLACE deletes without running a delete trigger.
    op.execute(
        "CREATE TRIGGER entries_no_replace BEFORE INSERT ON entries "
        f"WHEN EXISTS (SELECT 1 FROM entries WHERE id = NEW.id) {refuse}"
    )


def _guard_postgresql_ledger() -> None:
    op.execute(
        "CREATE FUNCTION refuse_ledger_change() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{REFUSAL}'; END $$"
    )
    op.execute(
        "CREATE TRIGGER entries_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON entries "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_ledger_change()"
    )
