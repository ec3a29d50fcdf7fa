"""`/oauth/token` and `/client/…`. This package owns the published wording."""

from flask import Flask

from blueprints import errors
from blueprints.partner_api import (
    members,
    oauth,
    openapi,
    operations,
    points,
    purchases,
    reconciliation,
    self_service,
    spending,
    vouchers,
)
from services.access.rate_limit import RateLimiter
from services.base.config import Config

# Importing a module of views declares its routes.
__all__ = [
    "members",
    "points",
    "purchases",
    "reconciliation",
    "register",
    "self_service",
    "spending",
    "vouchers",
]


def register(app: Flask, node: Config) -> None:
    app.extensions["rate_limiter"] = RateLimiter(node.partner_rate_limit)
    for part in (oauth, operations, openapi):
        app.register_blueprint(part.blueprint)
    errors.word_with(app, "/oauth/", oauth.render_failure)
    errors.word_with(app, "/client/", operations.render_failure)
