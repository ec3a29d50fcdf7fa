"""Which tables and columns are Pointdesk's, at any schema. A database may hold others."""

from dataclasses import dataclass
from functools import cache

from sqlalchemy import MetaData, Table, create_engine, select
from sqlalchemy.pool import NullPool

from models.base import db
from services.base.database import schema


@dataclass(frozen=True)
class Layout:
    tables: dict[str, Table]  # each after those that it refers to
    seeded: set[str]  # those that have rows from the start


@cache
def at(version: str) -> Layout:
    """Found by running the migrations on an empty database in memory."""
    # Imported late, as most commands need not pay for Alembic.
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory

    steps = list(ScriptDirectory(str(schema.MIGRATIONS)).walk_revisions("base", version))
    with create_engine("sqlite://", poolclass=NullPool).connect() as connection:
        with Operations.context(MigrationContext.configure(connection)):
            for step in reversed(steps):
                step.module.upgrade()
        (metadata := MetaData()).reflect(connection)
        tables = {str(table.name): table for table in metadata.sorted_tables}
        seeded = {name for name in tables if connection.execute(select(tables[name])).first()}
    return Layout(tables, seeded)


def as_stored(version: str) -> dict[str, Table]:
    """The same tables, with the types that this database's engine gives their columns."""
    names, metadata = list(at(version).tables), MetaData()
    metadata.reflect(db.session.connection(), only=names, resolve_fks=False)
    for table in metadata.tables.values():
        for column in table.columns:
            if hasattr(column.type, "none_as_null"):
                column.type.none_as_null = True
    return {name: metadata.tables[name] for name in names}
