"""A lifelike program to try Pointdesk on."""

import json
from pathlib import Path
from string import Template

import click

from commands.demo import history
from commands.serve import free_address, port_option, run_server
from commands.support import note, open_app, settings_of
from services.base.database import schema
from services.base.database.transactions import transactional
from services.base.refusals import Reason, Refusal
from services.operations import backups

_HOST = "127.0.0.1"
_WELCOME = Template((Path(__file__).parent / "welcome.txt").read_text(encoding="utf-8"))


@click.command()
@port_option
def demo(port: int) -> None:
    """Fill an empty instance with a lifelike program, then serve it."""
    app = open_app(check_schema=False)
    free_address(_HOST, port)
    # Only hashes are stored, so this file is how a second run can print the logins again.
    kept = settings_of(app).instance / "demo.json"
    if backups.is_empty():
        schema.migrate()
        note("Making a year of activity…")
        _fill(kept)
        history.close_months()
    elif not kept.exists():
        why = (
            "This instance has data that is not the demo's. Set POINTDESK_INSTANCE to a new folder."
        )
        raise Refusal(Reason.INVALID, why)
    schema.migrate()
    click.echo(_WELCOME.safe_substitute(json.loads(kept.read_text()), url=f"http://{_HOST}:{port}"))
    run_server(app, _HOST, port)


@transactional
def _fill(kept: Path) -> None:
    """One transaction, so that an interrupted run leaves the instance empty."""
    passwords = history.new_passwords()
    kept.touch(0o600)
    kept.write_text(json.dumps(passwords | history.fill(passwords)))
