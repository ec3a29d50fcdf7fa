"""Setting the database up."""

from pathlib import Path

import click

from commands.support import note, open_app, settings_of, warn
from services.base.database import addresses, requirements, schema


@click.command()
def init() -> None:
    """Create or migrate the database. Safe to repeat."""
    node = settings_of(open_app(check_schema=False))
    if node.on_sqlite and (path := Path(str(node.database_url.database))).parent != node.instance:
        addresses.copy_into_instance(path, node.instance)
        note(f"Copied the database into {node.instance}. This instance no longer uses {path}.")
        open_app(check_schema=False)
    schema.migrate()
    warn(requirements.encoding_warning())
    click.echo(f"The database is ready, at schema {schema.stored_version()}.")
