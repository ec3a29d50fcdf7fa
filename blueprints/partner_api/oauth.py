"""The client-credentials grant of RFC 6749, section 4.4."""

from typing import Literal, NotRequired
from urllib.parse import unquote_plus

from flask import Blueprint, Response, request
from typing_extensions import TypedDict

from blueprints import json_bodies, node
from blueprints.errors import Failure
from services.access import credentials
from services.base import bounds, clock
from services.base.refusals import Reason, Refusal

blueprint = Blueprint("oauth", __name__)

ERRORS = {
    401: "invalid_client",
    429: "temporarily_unavailable",
    500: "server_error",
    503: "temporarily_unavailable",
}


class TokenRequest(TypedDict):
    grant_type: Literal["client_credentials"]
    client_id: NotRequired[str]
    client_secret: NotRequired[str]


class Token(TypedDict):
    access_token: str
    token_type: str
    expires_in: int


class TokenError(TypedDict):
    error: str
    error_description: str


@blueprint.post("/oauth/token")
def token() -> Response:
    request.max_content_length = bounds.MAX_JSON_BYTES
    form = request.form
    if repeated := [name for name, values in form.lists() if len(values) > 1]:
        raise Refusal(Reason.INVALID, f"{repeated[0]!a} is given more than once.")
    if not form.get("grant_type"):
        raise Refusal(Reason.INVALID, "Send grant_type=client_credentials, as a form.")
    if form["grant_type"] != "client_credentials":
        return _error(400, "unsupported_grant_type", "The only grant type is client_credentials.")
    token, life = credentials.grant_token(*_client(), node.client_address())
    granted = Token(access_token=token, token_type="Bearer", expires_in=life // clock.SECOND)
    response = json_bodies.answer(granted)
    response.headers["Pragma"] = "no-cache"
    return response


def _client() -> tuple[str, str]:
    basic = request.authorization
    if basic is None or basic.type != "basic":
        return request.form.get("client_id", ""), request.form.get("client_secret", "")
    return unquote_plus(basic.username or ""), unquote_plus(basic.password or "")


def render_failure(failure: Failure) -> Response:
    response = _error(
        failure.status, ERRORS.get(failure.status, "invalid_request"), failure.sentence
    )
    if failure.status == 401:
        response.headers["WWW-Authenticate"] = 'Basic realm="Pointdesk"'
    return response


def _error(status: int, name: str, description: str) -> Response:
    return json_bodies.answer(TokenError(error=name, error_description=description), status)
