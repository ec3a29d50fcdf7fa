import base64

from flask import Blueprint, Response, g, request

from blueprints import json_bodies, node
from blueprints.rule_api import messages, shapes
from models.base import Document
from services.access import logins
from services.base.actors import Actor, Permission
from services.base.refusals import Reason, Refusal
from services.program.current import current_program
from services.rules import editing, locks, lookup
from services.rules.editing import Outcome, Saved
from services.rules.families import REDEMPTION

blueprint = Blueprint("rule_api", __name__, url_prefix="/ui/v1")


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


def _rule(rule_id: int, message: Document | None = None, status: int = 200) -> Response:
    rule = shapes.write_rule(current_program(), lookup.get_rule(REDEMPTION, rule_id), message)
    return json_bodies.answer(rule, status)


def _saved(saved: Saved, message: Document) -> Response:
    if saved.outcome is Outcome.PROPOSED:
        return _rule(saved.rule_id, messages.PENDING, 202)
    return _rule(saved.rule_id, message)


@blueprint.post("/loyaltyRedemptionRules")
def list_rules() -> Response:
    _authorized(Permission.READ)
    program = current_program()
    records = [shapes.write_rule(program, rule) for rule in lookup.all_rules(REDEMPTION)]
    return json_bodies.answer({"records": records, "recordCount": len(records), "message": None})


@blueprint.get("/getRedemptionRule/<rule_id>")
def get_rule(rule_id: str) -> Response:
    _authorized(Permission.READ)
    try:
        number = shapes.read_id({"id": rule_id})
    except Refusal:
        raise Refusal(Reason.NOT_FOUND, "There is no such rule.") from None
    return _rule(number)


@blueprint.post("/addRedemptionRule")
def add_rule() -> Response:
    actor = _authorized(Permission.MANAGE)
    draft = shapes.read_draft(current_program(), json_bodies.read())
    return _saved(editing.add(draft, actor), messages.CREATED)


@blueprint.post("/updateRedemptionRule")
def update_rule() -> Response:
    actor, body = _authorized(Permission.MANAGE), json_bodies.read()
    rule = lookup.get_rule(REDEMPTION, shapes.read_id(body))
    seen_at = shapes.read_number(body, "lastUpdatedDateTime")
    draft = shapes.read_draft(current_program(), body)
    return _saved(editing.update(rule.id, draft, actor, seen_at=seen_at), messages.MODIFIED)


@blueprint.post("/updateRedemptionRuleStatus")
def update_status() -> Response:
    actor, body = _authorized(Permission.MANAGE), json_bodies.read()
    saved = editing.set_status(REDEMPTION, shapes.read_id(body), shapes.read_status(body), actor)
    return _saved(saved, messages.MODIFIED)


@blueprint.post("/lockRedemptionRule")
def lock_rule() -> Response:
    actor = _authorized(Permission.MANAGE)
    locks.take(REDEMPTION, rule_id := shapes.read_id(json_bodies.read()), actor)
    return _rule(rule_id)


@blueprint.post("/unlockRedemptionRule")
def unlock_rule() -> Response:
    actor = _authorized(Permission.MANAGE)
    locks.release(REDEMPTION, rule_id := shapes.read_id(json_bodies.read()), actor)
    return _rule(rule_id)
