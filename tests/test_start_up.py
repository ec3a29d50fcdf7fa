"""A command imports only what it needs, as importing is most of a short command's time."""

import subprocess
import sys

import click
import pytest

from commands import cli
from tests.harness.server import process_environment

RUN_AND_LIST_MODULES = """
import app, atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
app.main()
"""


def imported_by(environ, *arguments):
    command = [sys.executable, "-c", RUN_AND_LIST_MODULES, *arguments]
    environ = process_environment(environ)
    ran = subprocess.run(command, env=environ, capture_output=True, text=True, check=True)
    return set(ran.stderr.split())


def test_help_imports_no_framework_and_no_command():
    modules = imported_by({}, "--help")

    assert "commands" in modules
    assert not modules & {"flask", "sqlalchemy", "pydantic", "models", "commands.support"}


@pytest.mark.engine("sqlite")
def test_a_command_imports_no_pages_and_no_other_command(desk):
    modules = imported_by(desk.environ, "user", "list")

    assert "commands.access" in modules
    assert not modules & {"blueprints", "commands.imports", "alembic", "granian"}


@pytest.mark.parametrize("name", cli.commands)
def test_the_help_lists_a_command_in_its_own_words(name):
    _, command, _ = cli.resolve_command(click.Context(cli), [name])

    assert command.name == name
    assert command.get_short_help_str(200) == cli.commands[name].get_short_help_str(200)
