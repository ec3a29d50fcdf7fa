"""A rule lock's promised end, proposed changes to the program, and more kinds of staff act."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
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
