"""Copying the database, and loading the copy."""

from collections.abc import Collection
from pathlib import Path
from urllib.parse import urlsplit

import click

from commands.support import note, open_app, warn
from services.base import calendar
from services.base.actors import OPERATOR
from services.base.database import faults, schema
from services.base.refusals import Reason, Refusal
from services.operations import backups, restoring


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--force", is_flag=True, help="Replace a backup that has members with one of none.")
def backup(file: Path, force: bool) -> None:
    """Write a consistent copy of a live database."""
    open_app(check_schema=False)  # the copy before an upgrade is of an older schema
    schema.refuse_if_newer(version := schema.stored_version())
    if version is None:
        raise Refusal(Reason.INVALID, "There is no database here to back up.")
    if not file.parent.is_dir():
        raise Refusal(Reason.INVALID, f"There is no folder {file.parent}.")
    _warn_of_others(backups.not_ours(version))
    rows = backups.back_up(file, version, force=force)
    note(f"Backed up {rows:,} rows to {file}.")
    try:
        backups.record(rows, OPERATOR)
    except faults.OUTAGES as error:  # a full or read-only database is when a copy matters most
        warn(f"The backup is whole, but is not in the audit log: {faults.describe(error)}")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--dry-run", is_flag=True, help="Check the whole file, and store nothing.")
@click.option("--no-webhooks", is_flag=True, help="Leave every webhook off, as a copy should.")
def restore(file: Path, dry_run: bool, no_webhooks: bool) -> None:
    """Load a backup into an empty instance, on either engine."""
    if dry_run:
        contents = restoring.check(file)
    else:
        open_app(check_schema=False)
        contents = restoring.restore(file, OPERATOR, webhooks=not no_webhooks)
    _warn_of_others(contents.skipped)
    rows, members = contents.rows.total(), contents.rows["members"]
    taken = f"{calendar.to_datetime(contents.header.taken_at):%Y-%m-%d %H:%M:%S} UTC"
    if dry_run:
        click.echo(
            f"The backup is whole: {rows:,} rows and {members:,} members, at schema "
            f"{contents.header.schema}, taken {taken}. Nothing was stored."
        )
        return
    note(f"Restored {rows:,} rows.")
    note(f"The backup was taken {taken}. Whatever happened after that is not in it.")
    if hosts := sorted({str(urlsplit(url).hostname) for url in restoring.live_webhooks()}):
        warn(
            f"Once it is served, this instance will send events to {', '.join(hosts)}. "
            "If it is a copy, restore into a new instance with --no-webhooks instead."
        )


def _warn_of_others(names: Collection[str]) -> None:
    if names:
        warn(f"These are not Pointdesk's, so they are left out: {', '.join(sorted(names))}.")
