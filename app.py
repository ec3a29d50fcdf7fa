"""Wiring only: the WSGI application, and the `pointdesk` command.

Imports wait until they are needed, so that help comes at once and a command loads no pages.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from commands import cli

if TYPE_CHECKING:
    from flask import Flask


def create_app(environ: Mapping[str, str] = os.environ) -> "Flask":
    import blueprints
    from blueprints.security import behind_proxies

    app = _without_routes(environ)
    node = app.config["POINTDESK"]
    blueprints.register(app, node)
    if hops := node.trusted_proxies:
        app.wsgi_app = behind_proxies(app.wsgi_app, hops)  # type: ignore[method-assign, assignment]
    return app


def _without_routes(environ: Mapping[str, str], *, create: bool = True) -> "Flask":
    from flask import Flask

    from models.base import db
    from services.base import config, logs
    from services.base.database import engines, schema

    node = config.load(environ, create=create)
    logs.configure(node.log_level)
    app = Flask(__name__, instance_path=str(node.instance), static_folder=None)
    app.config.update(
        POINTDESK=node,
        POINTDESK_WARNINGS=config.unknown_settings(environ),
        SECRET_KEY=node.secret_key,
        SQLALCHEMY_DATABASE_URI=node.database_url,
        SQLALCHEMY_ENGINE_OPTIONS=engines.engine_options(node.database_url),
    )
    if replica := node.replica_url:
        options = engines.engine_options(replica)
        app.config["SQLALCHEMY_BINDS"] = {engines.REPLICA: {"url": replica, **options}}
    db.init_app(app)
    if environ.get("FLASK_RUN_FROM_CLI"):  # for `flask db`; nothing else should wait for Alembic
        from flask_migrate import Migrate

        Migrate(app, db, directory=str(schema.MIGRATIONS))
    with app.app_context():
        for engine in db.engines.values():
            engines.prepare(engine)
    return app


def _app_for_command() -> "Flask":
    context = click.get_current_context(silent=True)  # a worker that was not forked has none
    if context is None or context.command.name in ("serve", "demo"):
        return create_app()
    return _without_routes(os.environ, create=context.command.name != "doctor")


def main() -> None:
    cli(obj=_app_for_command, prog_name="pointdesk")


if __name__ == "__main__":
    main()
