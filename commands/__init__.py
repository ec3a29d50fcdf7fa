"""The `pointdesk` command. It is handed the function that makes the application."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

import click

from services.base import bounds

# Where each command is, and its line in the help. Only the one that runs is imported.
COMMANDS = {
    "backup": ("backups:backup", "Write a consistent copy of a live database."),
    "close": ("books:close", "Close a finished month, and every month before it."),
    "demo": ("demo:demo", "Fill an empty instance with a lifelike program, then serve it."),
    "doctor": ("doctor:doctor", "Say which database is in use, and check that all is well."),
    "expire": (
        "books:expire",
        "Expire the points that are past their last day, and send reminders.",
    ),
    "export": ("exports:export", "Print members, transactions or the audit log as CSV."),
    "import": ("imports:import_list", "Load a list from CSV or a workbook, or undo one."),
    "init": ("database:init", "Create or migrate the database."),
    "merge": ("members:merge", "Merge one member into another, by their card numbers."),
    "partner": ("access:partner", "Manage partners."),
    "program": ("program:program", "Load or print the program."),
    "report": ("books:report", "Print a report as CSV."),
    "restore": ("backups:restore", "Load a backup into an empty instance, on either engine."),
    "serve": ("serve:serve", "Serve the console and the APIs, send webhooks and expire points."),
    "user": ("access:user", "Manage staff."),
    "verify": (
        "books:verify",
        "Check balances, lots, holds, totals, closed months and the ledger's guards.",
    ),
    "webhook": ("webhooks:webhook", "Manage webhooks."),
    "worker": ("serve:worker", "Do only the background work, beside another WSGI server."),
}


@contextmanager
def _importing() -> Iterator[None]:
    """What an import makes lasts for good, and searching it for garbage is a third of its time."""
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:
            gc.freeze()
        gc.enable()


class _Pointdesk(click.Group):
    """Holds a stand-in for each command, and swaps in the real one when it is called for."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not all(map(bounds.is_storable, args)):
            raise click.UsageError("An argument is not valid UTF-8 text.", ctx)
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, _, rest = super().resolve_command(ctx, args)
        with _importing():
            return name, resolve_name(f"commands.{COMMANDS[name][0]}") if name else None, rest

    def invoke(self, ctx: click.Context) -> Any:
        with _importing():
            from commands.support import plain_errors, warn_of_unknown_settings

        warn_of_unknown_settings()
        with plain_errors():
            return super().invoke(ctx)


@click.group(
    cls=_Pointdesk,
    commands=[click.Command(name, help=summary) for name, (_, summary) in COMMANDS.items()],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="pointdesk")
def cli() -> None:
    """A back office for a loyalty program.

    State lives in the folder POINTDESK_INSTANCE (default ./instance), or in the PostgreSQL
    database that POINTDESK_DATABASE_URL names.
    """
