"""Webhooks' event types and off state."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
FIRST_EVENT_TYPES = '["BALANCE_UPDATE", "REDEMPTION_PREFERENCE", "REDEMPTION_THRESHOLD_REACHED"]'


def upgrade() -> None:
    op.add_column(
        "webhooks",
        sa.Column("event_types", sa.JSON(), nullable=False, server_default=FIRST_EVENT_TYPES),
    )
    op.add_column("webhooks", sa.Column("disabled_at", WHOLE))
