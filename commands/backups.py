"""Copying the database, and loading the copy."""

from pathlib import Path

import click

from commands.support import note, open_app
from services.base.actors import OPERATOR
from services.base.database import schema
from services.base.refusals import Reason, Refusal
from services.operations import backups


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Write a consistent copy of a live database."""
    open_app(check_schema=False)  # the copy before an upgrade is of an older schema
    schema.refuse_if_newer(version := schema.stored_version())
    if version is None:
        raise Refusal(Reason.INVALID, "There is no database here to back up.")
    if not file.parent.is_dir():
        raise Refusal(Reason.INVALID, f"There is no folder {file.parent}.")
    note(f"Backed up {backups.back_up(file, OPERATOR):,} rows to {file}.")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Load a backup into an empty instance, on either engine."""
    open_app(check_schema=False)
    note(f"Restored {backups.restore(file, OPERATOR):,} rows.")
