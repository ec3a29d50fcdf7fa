"""What every command shares: the application, plain errors, and output."""

import errno
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import click
from flask import Flask
from sqlalchemy.exc import DatabaseError

from models.base import db
from services.base import config
from services.base.config import Config
from services.base.database import engines, faults, requirements, schema
from services.base.refusals import Refusal


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turns a refusal or an outage into a sentence and a failing status."""
    try:
        yield
    except Refusal as refusal:
        raise click.ClickException(printable(refusal.sentence)) from None
    except (*faults.OUTAGES, DatabaseError) as error:
        why = f"The database cannot be used: {faults.describe(error)}"
        raise click.ClickException(why) from None
    except OSError as error:
        if error.errno == errno.EPIPE:  # Click ends quietly, as `| head` expects
            raise
        about = f"{error.filename}: " if error.filename else ""
        raise click.ClickException(f"{about}{error.strerror or error}") from None


def warn_of_unknown_settings() -> None:
    for warning in config.unknown_settings(os.environ):
        warn(warning)


def start_app() -> Flask:
    """Makes the application, and keeps its context until the command ends."""
    context = click.get_current_context()
    app: Flask = context.obj()
    context.with_resource(app.app_context())
    # A server that is overloaded for a moment must not cost a long migration.
    context.call_on_close(partial(faults.silence_allowed.reset, faults.silence_allowed.set(60)))
    return app


def open_app(*, check_schema: bool = True, bulk_writes: bool = False) -> Flask:
    """Starts the application, and refuses a database that it cannot work with."""
    app = start_app()
    if bulk_writes:
        engines.suit_bulk_writes(db.engine)
    requirements.check()
    if check_schema:
        schema.require_current()
    return app


def settings_of(app: Flask) -> Config:
    node: Config = app.config["POINTDESK"]
    return node


def printable(text: str) -> str:
    """Users' text must not move the cursor or forge a line of output."""
    return "".join(c if c.isprintable() or c in "\u00a0\u202f" else ascii(c)[1:-1] for c in text)


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def warn(text: str | None) -> None:
    if text:
        note(f"Warning: {text}")


def print_json(result: object) -> None:
    click.echo(json.dumps(result))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[printable(str(cell)) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())
