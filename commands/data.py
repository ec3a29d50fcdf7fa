"""Setting up, exporting, checking, copying and tidying the database."""

import sys
from collections.abc import Callable
from pathlib import Path

import click

from commands.support import note, open_app, print_json, printable
from services import backups, exports, spreadsheets
from services.actors import OPERATOR
from services.audit import AuditFilter
from services.database import schema
from services.points import expiry, verification
from services.refusals import Reason, Refusal

_EXPORTS: dict[str, Callable[[], exports.Rows]] = {
    "members": exports.members,
    "transactions": exports.transactions,
    "audit": lambda: exports.audit_log(AuditFilter()),
}


@click.command()
def init() -> None:
    """Create or migrate the database. Safe to repeat."""
    open_app(check_schema=False)
    schema.migrate()
    click.echo(f"The database is ready, at schema {schema.stored_version()}.")


@click.command()
@click.argument("what", type=click.Choice(list(_EXPORTS)))
@click.option("--excel", is_flag=True, help="Start with the byte-order mark that Excel needs.")
def export(what: str, excel: bool) -> None:
    """Print members, transactions or the audit log as CSV."""
    open_app()
    exports.record(what.title(), OPERATOR)
    output = sys.stdout.buffer
    for chunk in spreadsheets.csv_chunks(_EXPORTS[what](), for_excel=excel):
        output.write(chunk.encode())
    output.flush()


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
