"""The `pointdesk` command. It is handed the function that makes the application."""

import click

from commands import (
    access,
    backups,
    books,
    database,
    demo,
    doctor,
    exports,
    imports,
    program,
    serve,
    webhooks,
)
from commands.support import Pointdesk


@click.group(cls=Pointdesk, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pointdesk")
def cli() -> None:
    """A back office for a loyalty program.

    State lives in the folder POINTDESK_INSTANCE (default ./instance), or in the PostgreSQL
    database that POINTDESK_DATABASE_URL names.
    """


for command in (
    *(database.init, serve.serve, serve.worker, demo.demo, program.program),
    *(access.user, access.partner, webhooks.webhook, imports.import_list, exports.export),
    *(books.expire, books.report, books.close, books.verify),
    *(doctor.doctor, backups.backup, backups.restore),
):
    cli.add_command(command)
