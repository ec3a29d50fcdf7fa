"""The `message` object, which carries both successes and refusals."""

from flask import Response

from blueprints import json_bodies
from blueprints.errors import Failure
from blueprints.rule_api.shapes import JSON_NAMES
from models.base import Document
from services.base.refusals import Reason

_INVALID = (400, "REDEMPTION_RULE_INVALID")
_REFUSALS = {
    Reason.UNAUTHENTICATED: (401, "AUTHENTICATION_FAILED"),
    Reason.FORBIDDEN: (403, "PERMISSION_DENIED"),
    Reason.NOT_FOUND: (404, "REDEMPTION_RULE_NOT_FOUND"),
    Reason.RULE_STALE: (409, "REDEMPTION_RULE_STALE"),
    Reason.RULE_CONFLICT: (409, "REDEMPTION_RULE_CONFLICT"),
    Reason.RULE_CHANGE_PENDING: (409, "REDEMPTION_RULE_CHANGE_PENDING"),
    Reason.RULE_LOCKED: (423, "REDEMPTION_RULE_LOCKED"),
    Reason.THROTTLED: (429, "TOO_MANY_REQUESTS"),
}


def _message(code: str, kind: str, description: str, parameters: object = None) -> Document:
    return {
        "code": code,
        "type": {"name": kind},
        "include_i_icon": False,
        "description": description,
        "parameters": parameters,
    }


MODIFIED = _message("39", "SUCCESS", "REDEMPTION_RULE_MODIFICATION_SUCCESS")
CREATED = _message("1001", "SUCCESS", "REDEMPTION_RULE_CREATION_SUCCESS")
PENDING = _message("1002", "SUCCESS", "REDEMPTION_RULE_CHANGE_PENDING")


def render_failure(failure: Failure) -> Response:
    status, name = _INVALID if failure.status == 400 else (failure.status, failure.code)
    problems: dict[str, str] = {}
    if refusal := failure.refusal:
        status, name = _REFUSALS.get(refusal.reason, _INVALID)
        for field, sentence in refusal.fields.items():
            json_name = JSON_NAMES.get(field, field)
            problems[json_name] = f"{problems.get(json_name, '')} {sentence}".strip()
    parameters = [
        {"name": field, "value": sentence}
        for field, sentence in (problems or {"detail": failure.sentence}).items()
    ]
    return json_bodies.answer({"message": _message(str(status), "ERROR", name, parameters)}, status)
