"""Runs a `pointdesk` command, and ends standard error with its seconds.

The clock starts after the imports, which would flatter a small size, and whose time varies by more
than a short command takes.
"""

import sys
import time

import alembic.command  # noqa: F401
import click
import psycopg  # noqa: F401
from sqlalchemy.orm import configure_mappers

import app
from commands import cli

cli.resolve_command(click.Context(cli), sys.argv[1:])
configure_mappers()
started = time.perf_counter()
try:
    app.main()
finally:
    print(time.perf_counter() - started, file=sys.stderr)
