"""Checks real answers and events against the OpenAPI documents, more strictly than a client."""

import json
import re
from functools import cache
from urllib.parse import urlsplit

import jsonschema_rs

from blueprints.partner_api import openapi as partner_api
from blueprints.rule_api import openapi as rule_api


class Documented:
    def __init__(self, document):
        self.document = json.loads(json.dumps(document))
        for schema in self.document["components"]["schemas"].values():
            if "properties" in schema:  # so a field that is not described fails
                schema["additionalProperties"] = False
        # A path with fewer placeholders wins, as it does on the server.
        paths = sorted(self.document["paths"].items(), key=lambda each: each[0].count("{"))
        self.operations = [
            (method.upper(), re.compile(re.sub(r"\{\w+\}", "[^/]+", path) + "/?"), operation)
            for path, methods in paths
            for method, operation in methods.items()
        ]
        self.validators = {}

    def check(self, described, body):
        schema = described["content"]["application/json"]["schema"]
        if (key := str(schema)) not in self.validators:
            whole = schema | {"components": self.document["components"]}
            self.validators[key] = jsonschema_rs.Draft202012Validator(whole)
        self.validators[key].validate(body)

    def check_answer(self, method, path, status, body):
        for its_method, pattern, operation in self.operations:
            if its_method == method and pattern.fullmatch(path):
                name, response = operation["operationId"], operation["responses"].get(str(status))
                assert response, f"{name} does not describe {status}: {body}"
                if status != 204:
                    self.check(response, body)
                if status >= 400:
                    code = (
                        body.get("errorCode") or body.get("error") or body["message"]["description"]
                    )
                    assert code in response["description"].split(", "), f"{name} lacks {code}"
                return


@cache
def _documented(door):
    return Documented(door.document())


def check_answer(method, address, status, body):
    path = urlsplit(address).path
    door = rule_api if path.startswith("/ui/") else partner_api
    _documented(door).check_answer(method, path, status, body)


def check_event(event):
    documented = _documented(partner_api)
    documented.check(documented.document["webhooks"][event["type"]]["post"]["requestBody"], event)
