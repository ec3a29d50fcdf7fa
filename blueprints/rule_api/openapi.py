"""The rule API's OpenAPI 3.1 document."""

from functools import cache
from typing import Any, NamedTuple

from flask import Response

from blueprints import openapi
from blueprints.rule_api import openapi_shapes
from models.base import Document


class _Route(NamedTuple):
    """Throughout, {} is Redemption or Earning."""

    name: str
    summary: str
    takes: str | None
    gives: str
    errors: dict[int, str]


_ANYWHERE = {
    400: "{}_RULE_INVALID",
    401: "AUTHENTICATION_FAILED",
    403: "PERMISSION_DENIED",
    404: "{}_RULE_NOT_FOUND, NOT_FOUND",
    413: "PAYLOAD_TOO_LARGE",
    429: "TOO_MANY_REQUESTS",
    500: "INTERNAL_SERVER_ERROR",
    503: "SERVICE_UNAVAILABLE",
}
_LOCKED = {423: "{}_RULE_LOCKED"}
_SAVING = _LOCKED | {409: "{}_RULE_STALE, {}_RULE_CONFLICT, {}_RULE_CHANGE_PENDING"}
_ROUTES = (
    _Route("loyalty{}Rules", "List {} rules", None, "{}Rules", {}),
    _Route("get{}Rule", "Read one {} rule", None, "{}Rule", {}),
    _Route("add{}Rule", "Add one {} rule", "New{}Rule", "{}Rule", _SAVING),
    _Route("update{}Rule", "Replace one {} rule", "Changed{}Rule", "{}Rule", _SAVING),
    _Route(
        "update{}RuleStatus", "Turn one {} rule on or off", "{}RuleStatusChange", "{}Rule", _SAVING
    ),
    _Route("lock{}Rule", "Take or renew one {} rule's lock", "RuleId", "{}Rule", _LOCKED),
    _Route("unlock{}Rule", "Release one {} rule's lock", "RuleId", "{}Rule", _LOCKED),
)


def specification() -> Response:
    return openapi.answer(document())


@cache
def document() -> Document:
    schemas, paths = openapi.Schemas(), {}
    for word in ("Redemption", "Earning"):
        for route in _ROUTES:
            path, described = f"/ui/v1/{route.name.format(word)}", _describe(route, word, schemas)
            if route.name.startswith("get"):
                number = openapi.parameter("id", "path", {"type": "integer"}, "", required=True)
                paths[path + "/{id}"] = {"get": described | {"parameters": [number]}}
            else:
                paths[path] = {"post": described}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Pointdesk rule API",
            "version": "1",
            "description": "Any role reads; managers and admins write. Times are in epoch ms.",
        },
        "security": [{"staff": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"staff": {"type": "http", "scheme": "basic"}},
        },
    }


def _describe(route: _Route, word: str, schemas: openapi.Schemas) -> Document:
    def content(shape: str) -> Any:
        return schemas.content(getattr(openapi_shapes, shape.format(word)))

    responses = {"200": {"description": "Done.", "content": content(route.gives)}}
    if route.errors is _SAVING:
        about = "It waits for approval. This is the rule as it still stands."
        responses["202"] = {"description": about, "content": content(route.gives)}
    for status, names in sorted((_ANYWHERE | route.errors).items()):
        responses[str(status)] = {
            "description": names.replace("{}", word.upper()),
            "content": content("Error"),
            "headers": openapi.RETRY_AFTER if status in (429, 503) else {},
        }
    described = {
        "operationId": route.name.format(word),
        "summary": route.summary.format(word.lower()),
        "responses": responses,
    }
    if route.takes:
        described["requestBody"] = {"required": True, "content": content(route.takes)}
    return described
