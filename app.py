"""Wiring only: the WSGI application, and the `pointdesk` command."""

import os
from collections.abc import Mapping

import click
from flask import Flask

import blueprints
from blueprints.security import behind_proxies
from commands import cli
from commands.doctor import doctor
from models.base import db
from services.base import config
from services.base.database import engines, schema


def create_app(environ: Mapping[str, str] = os.environ, *, create: bool = True) -> Flask:
    node = config.load(environ, create=create)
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
    blueprints.register(app, node)
    if hops := node.trusted_proxies:
        app.wsgi_app = behind_proxies(app.wsgi_app, hops)  # type: ignore[method-assign, assignment]
    return app


def _app_for_command() -> Flask:
    only_looks = click.get_current_context().command is doctor
    return create_app(create=not only_looks)


def main() -> None:
    cli(obj=_app_for_command, prog_name="pointdesk")


if __name__ == "__main__":
    main()
