"""Loading and printing the program file."""

from dataclasses import replace
from typing import IO

import click

from commands.support import note, open_app, printable
from services.base import bounds, progress
from services.base.actors import OPERATOR
from services.base.refusals import Refusal
from services.imports.tables import refuse_if_oversized
from services.program.current import current_program
from services.setup import changes, expiry_cost


@click.group()
def program() -> None:
    """Load or print the program."""


@program.command("apply")
@click.argument("file", type=click.File("rb"))
@click.option("--dry-run", is_flag=True, help="Check the file, and change nothing.")
def apply_program(file: IO[bytes], dry_run: bool) -> None:
    """Load a program file: all of it, or nothing."""
    open_app()
    before = current_program()
    refuse_if_oversized(len(content := file.read(bounds.MAX_FILE_BYTES + 1)))
    document = changes.read_toml(content)
    try:
        plan = (changes.check if dry_run else changes.apply)(document, OPERATOR)
    except Refusal as refusal:
        problems = [f"{path}: {why}" if path else why for path, why in refusal.fields.items()]
        lines = ["Nothing was applied.", *(problems or [refusal.sentence])]
        raise click.ClickException("\n  ".join(map(printable, lines))) from None
    for warning in plan.warnings:
        note(f"Warning: {warning}")
    if plan.changed_sections:
        verb = "Would change" if dry_run else "Changed"
        click.echo(f"{verb}: {', '.join(plan.changed_sections)}.")
    if expiry_cost.is_shorter(before.settings.expiry, plan.settings.expiry):
        after = replace(before, settings=plan.settings)
        cost = progress.finish(expiry_cost.warning(after, plan.settings.expiry))
        click.echo(cost, err=not dry_run)
    verb = "Would create" if dry_run else "Created"
    if plan.new_rules:
        click.echo(f"{verb} rules: {', '.join(str(rule.id) for rule, _ in plan.new_rules)}.")
    if plan.new_earning_rules:
        click.echo(f"{verb} earning rules: {', '.join(map(str, plan.new_earning_rules))}.")
    if not (plan.changed_sections or plan.new_rules or plan.new_earning_rules):
        click.echo("No change.")


@program.command("export")
def export_program() -> None:
    """Print the program, as a file that applies again."""
    open_app()
    click.echo(changes.export_toml().encode(), nl=False)
