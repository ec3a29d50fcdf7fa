"""Expiring points, reporting, closing months, and checking the ledger."""

from contextlib import suppress
from datetime import datetime

import click

from commands.support import open_app, print_json, printable
from services.base import progress, spreadsheets
from services.base.actors import OPERATOR
from services.base.database import faults
from services.ledger import expiry, totals
from services.members import tier_changes
from services.operations import verification
from services.program.current import current_program
from services.reports import closing, finance
from services.reports.periods import Period

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
def expire() -> None:
    """Expire the points that are past their last day, and send reminders."""
    open_app(bulk_writes=True)
    expired = expiry.expire_due(OPERATOR)
    tier_changes.review_due()
    print_json({"members": expired.members, "points": expired.points})


@click.command()
@click.argument("name", type=click.Choice(list(finance.REPORTS)))
@click.option("--month", metavar="YYYY-MM", help="One calendar month.")
@click.option("--from", "first", type=_DAY, metavar="DAY", help="The first day, as YYYY-MM-DD.")
@click.option("--to", "last", type=_DAY, metavar="DAY", help="The last day, which is included.")
@click.option("--excel", is_flag=True, help="Start with the byte-order mark that Excel needs.")
def report(
    name: str, month: str | None, first: datetime | None, last: datetime | None, excel: bool
) -> None:
    """Print a report as CSV."""
    if month and not (first or last):
        period = Period.of_month(month)
    elif first and last and not month:
        period = Period.between(first.date(), last.date())
    else:
        raise click.UsageError("Give either --month, or both --from and --to.")
    open_app()
    with suppress(*faults.OUTAGES):  # it only makes the next report quicker
        totals.fold()
    table = progress.finish(finance.make(current_program(), [name], period))[name]
    click.echo(
        "".join(spreadsheets.csv_chunks(table.plain_rows(), for_excel=excel)).encode(), nl=False
    )


@click.command()
@click.argument("month", metavar="YYYY-MM")
def close(month: str) -> None:
    """Close a finished month, and every month before it. There is no reopening."""
    open_app()
    closed = 0
    for each in closing.close(month, OPERATOR):
        closed += 1
        click.echo(f"Closed {each}.")
    if not closed:
        click.echo(f"{month} was closed already.")


@click.command()
def verify() -> None:
    """Check balances, lots, holds, totals, closed months and the ledger's guards."""
    open_app()
    found = 0
    for mismatch in verification.mismatches():
        found += 1
        click.echo(printable(mismatch))
    if found:
        raise click.ClickException(f"Mismatches with the ledger: {found:,}.")
    click.echo("Every balance and hold agrees with the ledger.")
