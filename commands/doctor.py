"""Saying what this instance is, and whether it is well."""

import click

from commands.support import printable, settings_of, start_app
from services.base.database import addresses
from services.operations import checkup
from services.operations.checkup import Level

_COLOURS = {Level.OK: "green", Level.WARNING: "yellow", Level.PROBLEM: "red"}


@click.command()
def doctor() -> None:
    """Say which database is in use, and check that all is well."""
    node = settings_of(start_app())
    click.echo(printable(f"Instance  {node.instance}"))
    click.echo(printable(f"Database  {addresses.describe(node.database_url)}"))
    if node.replica_url:
        click.echo(printable(f"Replica   {addresses.describe(node.replica_url)}"))
    click.echo()
    problems = 0
    for finding in checkup.everything(node):
        level = click.style(f"{finding.level:<8}", _COLOURS[finding.level])
        click.echo(f"{level}  {finding.topic}: {printable(finding.sentence)}")
        problems += finding.level == Level.PROBLEM
    if problems:
        raise click.ClickException(f"Problems found: {problems}.")
