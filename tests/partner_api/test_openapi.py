"""The documents are valid and whole. The harness checks every test's answers against them."""

import json
import re

import pytest
from jsonschema_rs import ValidationError
from openapi_spec_validator import validate

from models.events import EventType
from tests.harness.books import import_reward, on
from tests.partner_api import documents

pytestmark = pytest.mark.engine("sqlite")


def objects_in(value):
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from objects_in(each)


@pytest.mark.parametrize(
    ("address", "doors"),
    [("/openapi.json", ("/client/", "/oauth/")), ("/ui/v1/openapi.json", ("/ui/",))],
)
def test_a_document_is_valid_and_has_every_route(desk, address, doors):
    document = desk.send("GET", address).body
    validate(document)

    def unnamed(path):
        return re.sub(r"<.*?>|\{.*?\}", "*", path).rstrip("/")

    served = {
        (method.lower(), unnamed(rule.rule))
        for rule in desk.app.url_map.iter_rules()
        for method in rule.methods - {"HEAD"}
        if rule.rule.startswith(doors) and rule.rule != address
    }
    paths = document["paths"]
    assert {(method, unnamed(path)) for path in paths for method in paths[path]} == served
    for each in objects_in(document):
        assert "default" not in each  # with which openapi-typescript makes a field required
        for name, field in each.get("properties", {}).items():
            assert field.keys() & {"type", "$ref", "anyOf"}, name


def test_the_reference_page_shows_a_stranger_every_operation(desk):
    page, paths = desk.console().get("/docs"), desk.send("GET", "/openapi.json").body["paths"]
    for methods in paths.values():
        for operation in methods.values():
            assert page.html.css(f"#{operation['operationId']} table"), operation["summary"]


def test_no_example_is_of_an_id_that_must_be_fresh(desk):
    for schema in desk.send("GET", "/openapi.json")["components"]["schemas"].values():
        for name in ("correlationId", "externalReferenceId"):
            assert "examples" not in schema.get("properties", {}).get(name, {})


def test_an_answer_outside_the_document_is_caught():
    good = {"transactionId": "1", "message": "Done"}
    documents.check_answer("POST", "/client/users/s/void", 200, good)
    for bad in (good | {"more": 1}, good | {"message": None}, {"message": "Done"}):
        with pytest.raises(ValidationError):
            documents.check_answer("POST", "/client/users/s/void", 200, bad)


def test_real_events_fit_the_document(desk, shop):
    desk.run("webhook", "add", "http://127.0.0.1:9/never-called", "--all-events")
    tiering = {"basis": "POINTS", "period": "YEAR", "thresholds": {"TIER1": 100}}
    till = shop(tiering=tiering, expiry={"after_months": 12, "remind_days": 30})
    till.prefer(500), till.buy("600.00")
    till.call("DELETE", "~/redemption-preference?type=VOUCHER")
    import_reward(desk, "1004", 5, "03-01", expires_on="2031-03-20")
    on("03-11"), desk.run("expire")

    events = [json.loads(body) for [body] in desk.sql("SELECT body FROM deliveries")]
    for event in events:
        documents.check_event(event)
    assert {each["type"] for each in events} >= {
        *("BALANCE_UPDATE", "REDEMPTION_PREFERENCE", "REDEMPTION_THRESHOLD_REACHED"),
        *("POINTS_EXPIRING", "TIER_CHANGED"),
    }
    assert set(desk.send("GET", "/openapi.json")["webhooks"]) == set(EventType)
