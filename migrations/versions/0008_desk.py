"""A rule lock's promised end, proposed changes to the program, and more kinds of staff act."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("rules", sa.Column("lock_promised_until", WHOLE))
    op.execute("UPDATE rules SET lock_promised_until = locked_until")
