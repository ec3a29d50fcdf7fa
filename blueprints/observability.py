"""Request ids, the request log, the health check and metrics."""

import hmac
import logging
import os
import re
import time
from contextlib import suppress

from flask import Blueprint, Flask, Response, abort, current_app, g, request

from blueprints import errors, json_bodies, node
from blueprints.metrics import Metrics
from services.base import logs, pacing
from services.base.config import Config
from services.base.database import faults, schema, upkeep
from services.base.refusals import Reason, Refusal
from services.operations import nodes

log = logging.getLogger("pointdesk.request")
blueprint = Blueprint("operations", __name__)

_PLAIN_ID = re.compile(r"[\w-]{8,64}", re.ASCII)


def register(app: Flask, config: Config) -> None:
    metrics = app.extensions["metrics"] = Metrics(config.instance) if config.metrics_token else None
    app.before_request(_begin)
    app.register_blueprint(blueprint)

    @app.after_request
    def finish(response: Response) -> Response:
        seconds = time.perf_counter() - g.started
        # The route's pattern, never the path, which can hold an email or a phone number.
        route = request.url_rule.rule if request.url_rule else None
        response.headers.add("X-Request-Id", g.request_id)
        facts = {
            "method": request.method,
            "route": route,
            "status": response.status_code,
            "ms": round(seconds * 1000, 1),
            "actor": g.get("actor_name"),
        }
        log.info("request", extra={"facts": facts})
        if route and route.startswith("/client/"):
            pacing.note_till(seconds)
        if metrics and route:
            metrics.observe(request.method, route, response.status_code, seconds)
        return response


def _begin() -> None:
    g.started = time.perf_counter()
    given = request.environ.get("HTTP_X_REQUEST_ID", "")
    g.request_id = given if _PLAIN_ID.fullmatch(given) else os.urandom(8).hex()
    logs.request_id.set(g.request_id)
    if request.endpoint == "operations.show_metrics":  # it reports an outage in its own way
        return
    if not current_app.extensions.get("schema_checked"):  # another WSGI server checks nothing
        _require_schema()
        current_app.extensions["schema_checked"] = True
        for warning in current_app.config["POINTDESK_WARNINGS"]:
            log.warning(warning)
    if request.endpoint == "sign_in.login":
        _announce_node()


def _announce_node() -> None:
    """Under another WSGI server, no background work does this. Tills never wait for it."""
    known = current_app.extensions
    if "background" not in known and time.monotonic() > known.get("announce_at", 0):
        known["announce_at"] = time.monotonic() + nodes.EVERY_SECONDS
        with suppress(*faults.OUTAGES):
            nodes.announce(node.settings())


def _require_schema() -> None:
    try:
        schema.require_current()
    except Refusal as refusal:
        abort(503, refusal.sentence)


def render_failure(failure: errors.Failure) -> Response:
    return json_bodies.answer({"status": "error", "detail": failure.sentence}, failure.status)


@blueprint.get("/healthz")
def health() -> Response:
    _require_schema()
    if problem := upkeep.why_not_writable():
        abort(503, problem)
    _announce_node()
    return json_bodies.answer({"status": "ok"})


@blueprint.get("/metrics")
def show_metrics() -> Response:
    if (token := node.settings().metrics_token) is None:
        abort(404)
    given = request.headers.get("Authorization", "").encode()
    if not hmac.compare_digest(given, f"Bearer {token}".encode()):
        raise Refusal(Reason.UNAUTHENTICATED, "Send POINTDESK_METRICS_TOKEN as a Bearer token.")
    return Response(current_app.extensions["metrics"].render(), mimetype="text/plain")
