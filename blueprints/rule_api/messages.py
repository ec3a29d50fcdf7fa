"""The `message` object, which carries both successes and refusals."""

from flask import Response

from blueprints import json_bodies
from blueprints.errors import Failure
from blueprints.rule_api import dialects
from models.base import Document
from services.base.refusals import Reason

# In a description, {} is REDEMPTION or EARNING.
MODIFIED = ("39", "{}_RULE_MODIFICATION_SUCCESS")
CREATED = ("1001", "{}_RULE_CREATION_SUCCESS")
PENDING = ("1002", "{}_RULE_CHANGE_PENDING")
_INVALID = (400, "{}_RULE_INVALID")
_REFUSALS = {
    Reason.UNAUTHENTICATED: (401, "AUTHENTICATION_FAILED"),
    Reason.FORBIDDEN: (403, "PERMISSION_DENIED"),
    Reason.NOT_FOUND: (404, "{}_RULE_NOT_FOUND"),
    Reason.RULE_STALE: (409, "{}_RULE_STALE"),
    Reason.RULE_CONFLICT: (409, "{}_RULE_CONFLICT"),
    Reason.RULE_CHANGE_PENDING: (409, "{}_RULE_CHANGE_PENDING"),
    Reason.RULE_LOCKED: (423, "{}_RULE_LOCKED"),
    Reason.THROTTLED: (429, "TOO_MANY_REQUESTS"),
}


def _message(code: str, kind: str, description: str, parameters: object = None) -> Document:
    return {
        "code": code,
        "type": {"name": kind},
        "include_i_icon": False,
        "description": description.format(dialects.of_request().word.upper()),
        "parameters": parameters,
    }


def success(code: str, description: str) -> Document:
    return _message(code, "SUCCESS", description)


def render_failure(failure: Failure) -> Response:
    status, name = _INVALID if failure.status == 400 else (failure.status, failure.code)
    problems: dict[str, str] = {}
    if refusal := failure.refusal:
        status, name = _REFUSALS.get(refusal.reason, _INVALID)
        for field, sentence in refusal.fields.items():
            json_name = dialects.of_request().json_names.get(field, field)
            problems[json_name] = f"{problems.get(json_name, '')} {sentence}".strip()
    parameters = [
        {"name": field, "value": sentence}
        for field, sentence in (problems or {"detail": failure.sentence}).items()
    ]
    return json_bodies.answer({"message": _message(str(status), "ERROR", name, parameters)}, status)
