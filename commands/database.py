"""Setting the database up."""

from pathlib import Path

import click

from commands.support import note, open_app, settings_of, warn
from services.base.database import addresses, faults, requirements, schema, upkeep


@click.command()
@click.option(
    "--compact",
    is_flag=True,
    help="Also rewrite the SQLite file, with no trace of what was erased. Writes wait meanwhile.",
)
def init(compact: bool) -> None:
    """Create or migrate the database. Safe to repeat."""
    node = settings_of(open_app(check_schema=False))
    if node.on_sqlite and (path := Path(str(node.database_url.database))).parent != node.instance:
        addresses.copy_into_instance(path, node.instance)
        note(f"Copied the database into {node.instance}. This instance no longer uses {path}.")
        open_app(check_schema=False)
    # Version 0.1 left deleted text in the file's free pages.
    compact = compact or schema.stored_version() in ("0001", "0002")
    schema.migrate()
    if compact and node.on_sqlite:
        _compact()
    warn(requirements.encoding_warning())
    click.echo(f"The database is ready, at schema {schema.stored_version()}.")


def _compact() -> None:
    note("Rewriting the database file.")
    try:
        upkeep.compact()
        upkeep.empty_the_log()
    except faults.OUTAGES as error:
        warn(f"It was not rewritten: {faults.describe(error)}. Run `pointdesk init --compact`.")
