"""OpenAPI 3.1, generated from the operations that serve the routes, and a page that shows it."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import get_type_hints

from flask import Blueprint, Response, render_template
from pydantic.alias_generators import to_camel

from blueprints import openapi
from blueprints.openapi import RETRY_AFTER, TEXT, Schemas, parameter
from blueprints.partner_api import answers, events, oauth
from blueprints.partner_api.members import IDENTIFIER_HEADER
from blueprints.partner_api.operations import OPERATIONS, Operation
from blueprints.partner_api.wording import ANY_ROUTE, START_SESSION
from models.base import Document
from models.events import EventType
from models.partners import IdentifierType

blueprint = Blueprint("openapi", __name__)

_PLACEHOLDER = re.compile(r"<(?:\w+:)?(\w+)>")
_IN_PATH = {
    "correlation_id": "From starting this customer's member session.",
    "identifier": f"Of the kind that {IDENTIFIER_HEADER} names.",
    "token": "From the reservation.",
    "loyalty_id": "One of the member's cards.",
    "code": "The voucher's, in any case, with or without spaces and hyphens.",
}
_ANYWHERE = {
    404: "NOT_FOUND",
    413: "PAYLOAD_TOO_LARGE",
    500: "INTERNAL_SERVER_ERROR",
    503: "SERVICE_UNAVAILABLE",
}
_CHALLENGE = {"description": "Has invalid_token if a token was sent.", "schema": {"type": "string"}}
_REPLAYED = {"description": "true if this repeats an earlier answer.", "schema": {"type": "string"}}
_HEADERS = {401: {"WWW-Authenticate": _CHALLENGE}, 429: RETRY_AFTER, 503: RETRY_AFTER}
_NEEDS_GRANT = (
    "It needs the grant to manage members, and a member session with an active card that was not "
    "started by email or phone number."
)


@blueprint.get("/openapi.json")
def specification() -> Response:
    return openapi.answer(document())


@blueprint.get("/docs")
def reference() -> str:
    return render_template("reference/index.html", api=document())


@cache
def document() -> Document:
    schemas = Schemas()
    paths: dict[str, Document] = defaultdict(dict, {"/oauth/token": {"post": _token(schemas)}})
    for operation, view in OPERATIONS.values():
        path = _PLACEHOLDER.sub(lambda match: f"{{{to_camel(match[1])}}}", operation.rule)
        paths[path][operation.method.lower()] = _describe(operation, view, schemas)
    grant = {"clientCredentials": {"tokenUrl": "/oauth/token", "scopes": {}}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Pointdesk partner API",
            "version": "1",
            "description": "Earn, spend and reconcile points. Times are epoch milliseconds.",
        },
        "security": [{"partner": []}],
        "paths": dict(paths),
        "webhooks": {kind.value: {"post": events.describe(kind, schemas)} for kind in EventType},
        "components": {
            "schemas": schemas,
            "securitySchemes": {"partner": {"type": "oauth2", "flows": grant}},
        },
    }


def _token(schemas: Schemas) -> Document:
    form = schemas.content(oauth.TokenRequest, "application/x-www-form-urlencoded")
    codes = {400: ["invalid_request", "unsupported_grant_type"], 413: ["invalid_request"]}
    codes |= {status: [name] for status, name in oauth.ERRORS.items()}
    return {
        "operationId": "getToken",
        "summary": "Get an access token",
        "description": "Send the client id and secret in a Basic header, or in the form.",
        "security": [],
        "requestBody": {"required": True, "content": form},
        "responses": {"200": {"description": "Done.", "content": schemas.content(oauth.Token)}}
        | {
            str(status): {
                "description": ", ".join(codes[status]),
                "content": schemas.content(oauth.TokenError),
                "headers": RETRY_AFTER if status in (429, 503) else {},
                "x-errors": [{"errorCode": name, "errorMessage": None} for name in codes[status]],
            }
            for status in sorted(codes)
        },
    }


def _describe(operation: Operation, view: Callable[..., object], schemas: Schemas) -> Document:
    summary, _, description = (inspect.getdoc(view) or "").partition("\n\n")
    answer = get_type_hints(view)["return"]
    responses: Document = {"204": {"description": "Done."}}
    if answer is not type(None):
        headers = {"Idempotent-Replayed": _REPLAYED} if operation.accepts_key else {}
        content = schemas.content(answer)
        responses = {"200": {"description": "Done.", "content": content, "headers": headers}}
    described = {
        "operationId": to_camel(view.__name__),
        "summary": summary,
        "description": " ".join(f"{description} {_NEEDS_GRANT if operation.guard else ''}".split()),
        "parameters": _parameters(operation),
        "responses": responses | _errors(operation, schemas.content(answers.Error)),
    }
    if operation.takes and operation.has_body:
        required = "required" in openapi.schema_of(operation.takes)
        content = schemas.content(operation.takes)
        described["requestBody"] = {"required": required, "content": content}
    return described


def _parameters(operation: Operation) -> list[Document]:
    found = [
        parameter(to_camel(name), "path", TEXT, _IN_PATH[name], required=True)
        for name in _PLACEHOLDER.findall(operation.rule)
    ]
    if operation.takes and not operation.has_body:
        query = openapi.schema_of(operation.takes)
        for name, schema in query["properties"].items():
            about, required = schema.pop("description", ""), name in query.get("required", ())
            while "anyOf" in schema:  # a query has no null, and one way to spell a number
                schema = schema["anyOf"][0]
            found.append(parameter(name, "query", schema, about, required=required))
    if operation.accepts_key:
        about = "New for each request, such as a UUID. A repeat with it gets the first answer."
        found.append(parameter("Idempotency-Key", "header", TEXT, about, required=False))
    if operation.wording is START_SESSION:
        kinds, about = {"type": "string", "enum": list(IdentifierType)}, "ACCOUNT_ID by default."
        found.append(parameter(IDENTIFIER_HEADER, "header", kinds, about, required=False))
    return found


def _errors(operation: Operation, content: Document) -> Document:
    codes: dict[int, dict[str, None]] = defaultdict(dict)
    published: dict[int, list[Document]] = defaultdict(list)
    for words in dict.fromkeys((ANY_ROUTE | operation.wording).values()):
        codes[words.status][words.code] = None
        if words not in ANY_ROUTE.values():
            message = words.message and words.message.format("…")
            published[words.status].append({"errorCode": words.code, "errorMessage": message})
    for status, code in _ANYWHERE.items():
        codes[status][code] = None
    return {
        str(status): {
            "description": ", ".join(codes[status]),
            "content": content,
            "headers": _HEADERS.get(status, {}),
            "x-errors": published[status],
        }
        for status in sorted(codes)
    }
