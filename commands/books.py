"""Expiring points, and checking the ledger."""

import click

from commands.support import open_app, print_json, printable
from services.base.actors import OPERATOR
from services.ledger import expiry
from services.operations import verification


@click.command()
def expire() -> None:
    """Expire the points that are due now."""
    open_app(bulk_writes=True)
    expired = expiry.expire_due(OPERATOR)
    print_json({"members": expired.members, "points": expired.points})


@click.command()
def verify() -> None:
    """Check every balance and hold against the ledger."""
    open_app()
    found = 0
    for mismatch in verification.mismatches():
        found += 1
        click.echo(printable(mismatch))
    if found:
        raise click.ClickException(f"Mismatches with the ledger: {found:,}.")
    click.echo("Every balance and hold agrees with the ledger.")
