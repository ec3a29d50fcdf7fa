"""`/ui/v1/…`: rules for programs. It takes a password on each call, never a cookie."""

from flask import Flask

from blueprints import errors
from blueprints.rule_api import messages, openapi, routes
from services.base.config import Config


def register(app: Flask, _node: Config) -> None:
    app.register_blueprint(routes.blueprint)
    app.add_url_rule("/ui/v1/openapi.json", "rule_api.specification", openapi.specification)
    errors.word_with(app, "/ui/", messages.render_failure)
