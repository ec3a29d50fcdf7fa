"""Migrations run on the session's connection, inside its transaction: all of them, or none."""

from alembic import context

import models  # noqa: F401
from models.base import db
from services.base.database.transactions import transactional


@transactional
def run() -> None:
    context.configure(
        connection=db.session.connection(), target_metadata=db.metadata, render_as_batch=True
    )
    context.run_migrations()


run()
