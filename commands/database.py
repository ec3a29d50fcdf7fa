"""Setting the database up."""

import click

from commands.support import open_app
from services.base.database import schema


@click.command()
def init() -> None:
    """Create or migrate the database. Safe to repeat."""
    open_app(check_schema=False)
    schema.migrate()
    click.echo(f"The database is ready, at schema {schema.stored_version()}.")
