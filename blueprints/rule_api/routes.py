import base64
from collections.abc import Callable

from flask import Blueprint, Response, g, request

from blueprints import json_bodies, node
from blueprints.rule_api import messages, shapes
from blueprints.rule_api.dialects import DIALECTS, Dialect
from services.access import logins
from services.base.actors import Actor, Permission
from services.base.refusals import Reason, Refusal
from services.program.current import current_program
from services.rules import editing, locks, lookup
from services.rules.editing import Outcome, Saved

blueprint = Blueprint("rule_api", __name__, url_prefix="/ui/v1")

_View = Callable[..., Response]


def _authorized(permission: Permission) -> Actor:
    scheme, _, encoded = request.headers.get("Authorization", "").strip().rpartition(" ")
    try:
        username, password = base64.b64decode(encoded, validate=True).decode().split(":", 1)
    except ValueError:
        username = password = ""
    if not username or scheme.strip().lower() not in ("", "basic"):
        why = "Send Authorization as base64 of username:password."
        raise Refusal(Reason.UNAUTHENTICATED, why)
    actor = Actor.of(logins.check_api_password(username, password, node.client_address()))
    g.actor_name = actor.name
    if not actor.can(permission):
        raise Refusal(Reason.FORBIDDEN, "Only a manager or an admin changes rules.")
    return actor


def _route(method: str, path: str) -> Callable[[_View], _View]:
    """One for each family of rule, whose word takes the place of {}."""

    def register(view: _View) -> _View:
        for each in DIALECTS:
            blueprint.add_url_rule(
                path.format(each.word), view_func=view, methods=[method], defaults={"api": each}
            )
        return view

    return register


def _rule(api: Dialect, rule_id: int, said: tuple[str, str] | None = None) -> Response:
    rule, message = lookup.get_rule(api.family, rule_id), messages.success(*said) if said else None
    status = 202 if said == messages.PENDING else 200
    return json_bodies.answer(api.write_rule(current_program(), rule, message), status)


def _saved(api: Dialect, saved: Saved, said: tuple[str, str]) -> Response:
    waits = saved.outcome is Outcome.PROPOSED
    return _rule(api, saved.rule_id, messages.PENDING if waits else said)


@_route("POST", "/loyalty{}Rules")
def list_rules(api: Dialect) -> Response:
    _authorized(Permission.READ)
    program = current_program()
    records = [api.write_rule(program, rule, None) for rule in lookup.all_rules(api.family)]
    return json_bodies.answer({"records": records, "recordCount": len(records), "message": None})


@_route("GET", "/get{}Rule/<rule_id>")
def get_rule(api: Dialect, rule_id: str) -> Response:
    _authorized(Permission.READ)
    try:
        number = shapes.read_id({"id": rule_id})
    except Refusal:
        raise Refusal(Reason.NOT_FOUND, "There is no such rule.") from None
    return _rule(api, number)


@_route("POST", "/add{}Rule")
def add_rule(api: Dialect) -> Response:
    actor = _authorized(Permission.MANAGE)
    draft = api.read_draft(current_program(), json_bodies.read())
    return _saved(api, editing.add(draft, actor), messages.CREATED)


@_route("POST", "/update{}Rule")
def update_rule(api: Dialect) -> Response:
    actor, body = _authorized(Permission.MANAGE), json_bodies.read()
    rule = lookup.get_rule(api.family, shapes.read_id(body))
    seen_at = shapes.read_number(body, "lastUpdatedDateTime")
    draft = api.read_draft(current_program(), body)
    return _saved(api, editing.update(rule.id, draft, actor, seen_at=seen_at), messages.MODIFIED)


@_route("POST", "/update{}RuleStatus")
def update_status(api: Dialect) -> Response:
    actor, body = _authorized(Permission.MANAGE), json_bodies.read()
    saved = editing.set_status(api.family, shapes.read_id(body), api.read_status(body), actor)
    return _saved(api, saved, messages.MODIFIED)


@_route("POST", "/lock{}Rule")
def lock_rule(api: Dialect) -> Response:
    actor = _authorized(Permission.MANAGE)
    locks.take(api.family, rule_id := shapes.read_id(json_bodies.read()), actor)
    return _rule(api, rule_id)


@_route("POST", "/unlock{}Rule")
def unlock_rule(api: Dialect) -> Response:
    actor = _authorized(Permission.MANAGE)
    locks.release(api.family, rule_id := shapes.read_id(json_bodies.read()), actor)
    return _rule(api, rule_id)
