"""What the partner API's and the rule API's OpenAPI 3.1 documents are made with."""

from copy import deepcopy
from typing import Any, get_args, get_origin

from flask import Response, request
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from blueprints import json_bodies
from models.base import Document
from services.base import bounds

TEXT = {"type": "string", "minLength": 1, "maxLength": bounds.MAX_IDENTIFIER}
RETRY_AFTER = {"Retry-After": {"description": "Seconds to wait.", "schema": {"type": "integer"}}}

_PLACE = "#/components/schemas/"


class _ForGenerators(GenerateJsonSchema):
    """Generators make a required field of one with a default, and a class of one with a title."""

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema_of(shape: Any) -> Document:
    return TypeAdapter(shape).json_schema(
        ref_template=_PLACE + "{model}", schema_generator=_ForGenerators
    )


class Schemas(dict[str, Document]):
    """A document's named schemas, gathered as its operations refer to them."""

    def content(self, shape: Any, media_type: str = "application/json") -> Document:
        return {media_type: {"schema": self._reference(shape)}}

    def _reference(self, shape: Any) -> Document:
        if get_origin(shape) is list:
            return {"type": "array", "items": self._reference(get_args(shape)[0])}
        schema = schema_of(shape)
        for name, each in (schema.pop("$defs", {}) | {shape.__name__: schema}).items():
            if self.setdefault(name, each) != each:
                raise TypeError(f"Two shapes are named {name}.")
        return {"$ref": _PLACE + shape.__name__}


def parameter(name: str, place: str, schema: Document, about: str, *, required: bool) -> Document:
    return {"name": name, "in": place, "schema": schema, "description": about, "required": required}


def answer(document: Document) -> Response:
    """Behind a proxy that adds a path prefix, the addresses have it too."""
    if prefix := request.script_root:
        document = deepcopy(document) | {"servers": [{"url": prefix}]}
        for scheme in document["components"]["securitySchemes"].values():
            for flow in scheme.get("flows", {}).values():
                flow["tokenUrl"] = prefix + flow["tokenUrl"]
    return json_bodies.answer(document)
