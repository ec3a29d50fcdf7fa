"""Pages and htmx partials: a folder for each item of the menu, and a module for each screen."""

from flask import Flask, Response, g, make_response, render_template
from jinja2 import StrictUndefined
from werkzeug.routing import IntegerConverter

from blueprints import errors, observability
from blueprints.console import (
    account,
    admin,
    approvals,
    dashboard,
    imports,
    members,
    program,
    reports,
    reservations,
    rules,
)
from blueprints.console.kit import access, templating
from services.base.config import Config

_MENU = (
    dashboard,
    members,
    reservations,
    approvals,
    rules,
    program,
    reports,
    imports,
    admin,
    account,
)


class _RowId(IntegerConverter):
    regex = r"[0-9]{1,16}"  # a longer one would overflow the database's integers


def register(app: Flask, _node: Config) -> None:
    app.url_map.converters["int"] = _RowId
    app.jinja_env.undefined = StrictUndefined
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    access.register(app)
    templating.register(app)
    for item in _MENU:
        for screen in item.SCREENS:
            app.register_blueprint(screen.blueprint)
    errors.word_with(app, "/", _render_failure)
    for path in ("/healthz/", "/metrics/"):
        errors.word_with(app, path, observability.render_failure)


def _render_failure(failure: errors.Failure) -> Response:
    if access.is_htmx():  # the page's script shows it
        return Response(failure.sentence, failure.status, mimetype="text/plain")
    # The full layout reads the database, which may be what failed.
    in_console = failure.status < 500 and "actor" in g
    page = render_template("error.html", failure=failure, in_console=in_console)
    return make_response(page, failure.status)
