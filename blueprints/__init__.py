"""HTTP only: parse, call a service, render."""

from flask import Flask

from blueprints import assets, console, errors, observability, partner_api, rule_api, security
from services.base.config import Config


def register(app: Flask, node: Config) -> None:
    # A till would not follow a redirect, so a trailing slash is simply accepted.
    app.url_map.strict_slashes = app.url_map.merge_slashes = False
    app.config["PROVIDE_AUTOMATIC_OPTIONS"] = False
    for part in (observability, security, errors, assets, partner_api, rule_api, console):
        part.register(app, node)
