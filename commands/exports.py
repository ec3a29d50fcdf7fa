"""Printing what is stored, as CSV."""

import sys
from collections.abc import Callable

import click

from commands.support import open_app
from services.base import spreadsheets
from services.base.actors import OPERATOR
from services.base.audit import AuditFilter
from services.reports import exports

_EXPORTS: dict[str, Callable[[], exports.Rows]] = {
    "members": exports.members,
    "transactions": exports.transactions,
    "audit": lambda: exports.audit_log(AuditFilter()),
}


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
