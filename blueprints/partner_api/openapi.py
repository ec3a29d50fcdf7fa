"""OpenAPI 3.1, generated from the operations that serve the routes, and a page that shows it."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy
from functools import cache
from typing import Any, get_type_hints

from flask import Blueprint, Response, render_template, request
from pydantic import TypeAdapter
from pydantic.alias_generators import to_camel

from blueprints import json_bodies
from blueprints.partner_api import answers
from blueprints.partner_api.members import IDENTIFIER_HEADER
from blueprints.partner_api.operations import OPERATIONS, Operation
from blueprints.partner_api.wording import ANY_ROUTE, START_SESSION
from models.base import Document
from models.partners import IdentifierType
from services.base import bounds

blueprint = Blueprint("openapi", __name__)

_PLACEHOLDER = re.compile(r"<(?:\w+:)?(\w+)>")
_TEXT = {"type": "string", "minLength": 1, "maxLength": bounds.MAX_IDENTIFIER}
_IN_PATH = {
    "correlation_id": "From starting the member session.",
    "identifier": f"Of the kind that {IDENTIFIER_HEADER} names.",
    "token": "From the reservation.",
    "code": "The voucher's, in any case, with or without spaces and hyphens.",
}
_ANYWHERE = {404: "NOT_FOUND", 413: "PAYLOAD_TOO_LARGE", 503: "SERVICE_UNAVAILABLE"}


@blueprint.get("/openapi.json")
def specification() -> Response:
    if not (prefix := request.script_root):
        return json_bodies.answer(document())
    moved: dict[str, Any] = deepcopy(document()) | {"servers": [{"url": prefix}]}
    grant = moved["components"]["securitySchemes"]["partner"]["flows"]["clientCredentials"]
    grant["tokenUrl"] = prefix + grant["tokenUrl"]
    return json_bodies.answer(moved)


@blueprint.get("/docs")
def reference() -> str:
    return render_template("reference/index.html", api=document())


@cache
def document() -> Document:
    schemas: Document = {}
    paths: dict[str, Document] = defaultdict(dict)
    for operation, view in OPERATIONS.values():
        path = _PLACEHOLDER.sub(lambda match: f"{{{to_camel(match[1])}}}", operation.rule)
        paths[path][operation.method.lower()] = _describe(operation, view, schemas)
    grant = {"clientCredentials": {"tokenUrl": "/oauth/token", "scopes": {}}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Pointdesk partner API",
            "version": "1",
            "description": "Reward, reserve and redeem points. Times are epoch milliseconds.",
        },
        "security": [{"partner": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"partner": {"type": "oauth2", "flows": grant}},
        },
    }


def _describe(operation: Operation, view: Callable[..., object], schemas: Document) -> Document:
    summary, _, description = (inspect.getdoc(view) or "").partition("\n\n")
    answer = get_type_hints(view)["return"]
    responses: Document = {"204": {"description": "Done."}}
    if answer is not type(None):
        responses = {"200": {"description": "Done.", "content": _content(answer, schemas)}}
    described = {
        "operationId": to_camel(view.__name__),
        "summary": summary,
        "description": " ".join(description.split()),
        "parameters": _parameters(operation),
        "responses": responses | _errors(operation, _content(answers.Error, schemas)),
    }
    if operation.takes and operation.has_body:
        required = "required" in operation.takes.model_json_schema()
        described["requestBody"] = {
            "required": required,
            "content": _content(operation.takes, schemas),
        }
    return described


def _content(shape: Any, schemas: Document) -> Document:
    schema = TypeAdapter(shape).json_schema(ref_template="#/components/schemas/{model}")
    schemas |= schema.pop("$defs", {}) | {shape.__name__: schema}
    return {"application/json": {"schema": {"$ref": f"#/components/schemas/{shape.__name__}"}}}


def _parameters(operation: Operation) -> list[Document]:
    def parameter(name: str, place: str, schema: Document, about: str, needed: bool) -> Document:
        return {
            "name": name,
            "in": place,
            "schema": schema,
            "description": about,
            "required": needed,
        }

    found = [
        parameter(to_camel(name), "path", _TEXT, _IN_PATH[name], True)
        for name in _PLACEHOLDER.findall(operation.rule)
    ]
    if operation.takes and not operation.has_body:
        query = operation.takes.model_json_schema()
        for name, schema in query["properties"].items():
            about, needed = schema.get("description", ""), name in query.get("required", ())
            found.append(parameter(name, "query", schema, about, needed))
    if operation.accepts_key:
        about = "A repeat with the same key gets the first answer, and moves nothing."
        found.append(parameter("Idempotency-Key", "header", _TEXT, about, False))
    if operation.wording is START_SESSION:
        kinds = {"type": "string", "enum": list(IdentifierType)}
        found.append(parameter(IDENTIFIER_HEADER, "header", kinds, "ACCOUNT_ID by default.", False))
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
            "x-errors": published[status],
        }
        for status in sorted(codes)
    }
