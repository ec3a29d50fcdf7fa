"""Pages and htmx partials: a module for each screen, with its forms."""

from flask import Flask, Response, g, make_response, render_template
from jinja2 import StrictUndefined
from werkzeug.routing import IntegerConverter

from blueprints import errors, observability
from blueprints.console import (
    access,
    account,
    approvals,
    audit,
    dashboard,
    exports,
    households,
    imports,
    member_actions,
    members,
    partners,
    program,
    reports,
    reservations,
    rewards,
    rule_changes,
    rule_editor,
    rules,
    search,
    sign_in,
    staff,
    templating,
    transactions,
    webhooks,
)
from services.config import Config

_SCREENS = (
    *(sign_in, account, dashboard, search, members, member_actions, households, rewards),
    *(transactions, reservations, approvals, rules, rule_editor, rule_changes, program),
    *(reports, imports, exports, audit, staff, partners, webhooks),
)


class _RowId(IntegerConverter):
    regex = r"[0-9]{1,16}"  # a longer one would overflow the database's integers


def register(app: Flask, _node: Config) -> None:
    app.url_map.converters["int"] = _RowId
    app.jinja_env.undefined = StrictUndefined
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    access.register(app)
    templating.register(app)
    for module in _SCREENS:
        app.register_blueprint(module.blueprint)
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
