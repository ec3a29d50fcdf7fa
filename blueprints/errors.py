"""Any failure becomes a status and a sentence, which each front door words in its own way."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

from flask import Flask, Response, current_app, g, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed, RequestEntityTooLarge

from services.base.config import Config
from services.base.database import faults
from services.base.refusals import Reason, Refusal

log = logging.getLogger("pointdesk.errors")

_STATUSES = {
    Reason.UNAUTHENTICATED: 401,
    Reason.FORBIDDEN: 403,
    Reason.NOT_FOUND: 404,
    Reason.TRANSACTION_NOT_FOUND: 404,
    Reason.THROTTLED: 429,
    Reason.BUSY: 503,
}
_RETRY_AFTER_SECONDS = 2


@dataclass(frozen=True)
class Failure:
    status: int
    sentence: str
    refusal: Refusal | None = None

    @property
    def code(self) -> str:
        # Python renamed this one in 3.13, and a published code must not follow it.
        return "PAYLOAD_TOO_LARGE" if self.status == 413 else HTTPStatus(self.status).name


def register(app: Flask, _node: Config) -> None:
    app.extensions["doors"] = {}
    app.register_error_handler(Exception, _answer)


def word_with(app: Flask, prefix: str, render: Callable[[Failure], Response]) -> None:
    """Goes by path, because an unknown route belongs to no blueprint. The longest prefix wins."""
    app.extensions["doors"][prefix] = render


def _answer(error: Exception) -> Response:
    doors = current_app.extensions["doors"]
    prefix = max((each for each in doors if f"{request.path}/".startswith(each)), key=len)
    failure = describe(error)
    response: Response = doors[prefix](failure)
    if failure.status == 503:
        response.headers["Retry-After"] = str(_RETRY_AFTER_SECONDS)
    elif isinstance(error, Refusal) and error.reason is Reason.THROTTLED:
        response.headers["Retry-After"] = str(error.subject)
    elif isinstance(error, MethodNotAllowed):
        response.headers["Allow"] = ", ".join(error.valid_methods or ())
    return response


def describe(error: Exception) -> Failure:
    if isinstance(error, Refusal):
        return Failure(_STATUSES.get(error.reason, 400), error.sentence, error)
    if isinstance(error, MethodNotAllowed):
        return Failure(405, f"This address takes {', '.join(sorted(error.valid_methods or ()))}.")
    if isinstance(error, HTTPException) and error.code == 404:
        return Failure(404, "There is nothing at this address.")
    if isinstance(error, RequestEntityTooLarge):
        limit = request.max_content_length or 0
        size = f"{limit // 2**20} MB" if limit >= 2**20 else f"{limit // 1024} KiB"
        return Failure(413, f"The request is over the limit of {size}.")
    if isinstance(error, HTTPException):
        return Failure(error.code or 400, error.description or error.name)
    if isinstance(error, faults.OUTAGES):
        log.warning("The database is unavailable: %s", faults.describe(error))
        return Failure(503, "The database is unavailable or busy. Try again in a moment.")
    if faults.is_outside_encoding(error):
        return Failure(400, "The database is not UTF-8, and cannot store one of these characters.")
    log.exception("A request failed")
    return Failure(500, f"Something went wrong on the server. Quote request {g.request_id}.")
