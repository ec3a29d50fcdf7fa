"""What every `/client/…` route does before and after its own work."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

from flask import Blueprint, Response, current_app, g, request
from pydantic.alias_generators import to_camel

from blueprints import json_bodies
from blueprints.errors import Failure
from blueprints.partner_api import answers
from blueprints.partner_api.requests import Shape
from blueprints.partner_api.wording import ANY_ROUTE, Wording, Words
from services.access import idempotency, sessions
from services.access.sessions import Caller
from services.base import bounds, tokens
from services.base.database import tills
from services.base.refusals import Reason, Refusal
from services.events import activity
from services.ledger import merged
from services.program.current import Feature

View = TypeVar("View", bound=Callable[..., object])

blueprint = Blueprint("partner_api", __name__)
OPERATIONS: dict[str, tuple["Operation", Callable[..., object]]] = {}  # by endpoint

_JSON_NAMES = {"phone": "phoneNumber", "card": "physicalCard", "external_id": "externalIdentifier"}


@dataclass(frozen=True)
class Operation:
    """Decorates a view. The same declaration serves the route and describes it in OpenAPI."""

    method: str
    path: str  # `~` stands for a member session's own path
    wording: Wording
    takes: type[Shape] | None = None
    feature: Feature | None = None
    feature_first: bool = False  # checked before the member session
    refused_as: str | None = None  # puts its refusals on the member's timeline
    most_bytes: int = bounds.MAX_JSON_BYTES
    guard: Callable[[Caller], None] | None = None  # even a retry must pass it
    tells_a_code: bool = False  # so a session started by phone or email is not given a replay
    on_refusal: Callable[[Caller, Refusal], None] | None = None  # once its work is rolled back

    @property
    def rule(self) -> str:
        return self.path.replace("~", "/client/users/<correlation_id>")

    @property
    def has_body(self) -> bool:
        return self.method in ("POST", "PUT")

    @property
    def accepts_key(self) -> bool:
        return Reason.KEY_REUSED in self.wording

    def __call__(self, view: View) -> View:
        OPERATIONS[f"{blueprint.name}.{view.__name__}"] = self, view
        serve = partial(self._serve, view)
        blueprint.add_url_rule(self.rule, view.__name__, serve, methods=[self.method])
        if "<path:" in self.rule:  # which would swallow an optional trailing slash
            blueprint.add_url_rule(f"{self.rule}/", view.__name__, serve, methods=[self.method])
        return view

    @tills.serving()
    def _serve(
        self, view: Callable[..., object], correlation_id: str = "", **path: str
    ) -> Response:
        caller = _authenticate(bounds.as_seen(correlation_id))
        if self.feature and self.feature_first:
            caller.program.require_feature(self.feature)
        member_id = caller.session.member_id if correlation_id else 0
        if self.guard:
            self.guard(caller)
        sent = None
        answer: object
        try:
            sent = self._read(caller)
            work = partial(view, caller, sent, **path) if sent else partial(view, caller, **path)
            if self.accepts_key and (key := _idempotency_key()):
                fingerprint = partial(self._fingerprint, _canonical(sent, path))
                answer, replayed = idempotency.once(
                    caller.partner_id,
                    key,
                    fingerprint(member_id),
                    lambda: json_bodies.encode(work()),
                    lambda: list(map(fingerprint, merged.ids_with(member_id))),
                )
                if replayed and self.tells_a_code:
                    caller.session.require_strong_identifier()
                note_replay(replayed)
            else:
                answer = work()
        except Refusal as refusal:
            if self.refused_as:
                asked = sent.in_words(caller.program.formats) if sent else ""
                activity.record_refusal(member_id, caller.actor, self.refused_as, asked, refusal)
            if self.on_refusal:
                self.on_refusal(caller, refusal)
            raise
        response = Response(status=204) if answer is None else json_bodies.answer(answer)
        if "replayed" in g:
            response.headers["Idempotent-Replayed"] = "true"
        return response

    def _fingerprint(self, sent: str, member_id: int) -> str:
        return tokens.digest(f"{self.path} {member_id} {sent}")

    def _read(self, caller: Caller) -> Shape | None:
        if self.takes is None:
            return None
        try:
            sent = json_bodies.read(self.most_bytes) if self.has_body else request.args.to_dict()
            return self.takes.read(sent)
        except Refusal:
            # The feature outranks a bad field. A good request leaves that check to its service,
            # so that a retry still gets its first answer once the feature is off.
            if self.feature:
                caller.program.require_feature(self.feature)
            raise


def note_replay(replayed: bool) -> None:
    """A view calls this when its service may have known the request by its reference."""
    if replayed:
        g.replayed = True


def _bearer_token() -> str:
    scheme, _, token = request.environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    return str(token).strip() if scheme.lower() == "bearer" else ""


def _authenticate(correlation_id: str) -> Caller:
    caller = sessions.identify(_bearer_token(), correlation_id)
    g.actor_name = caller.actor.name
    current_app.extensions["rate_limiter"].admit(caller.partner_id)
    if len(correlation_id) > bounds.MAX_IDENTIFIER:
        why = f"correlationId is over the limit of {bounds.MAX_IDENTIFIER} characters."
        raise Refusal(Reason.INVALID, why)
    return caller


def _idempotency_key() -> str:
    return str(request.environ.get("HTTP_IDEMPOTENCY_KEY", "")).strip()


def _canonical(sent: Shape | None, path: dict[str, str]) -> str:
    """Leaves defaults out, so that a field added by an upgrade does not change a retry."""
    fields: dict[str, Any] = sent.model_dump(by_alias=True, exclude_defaults=True) if sent else {}
    return json_bodies.encode_sorted([fields, path] if path else fields).decode()


def render_failure(failure: Failure) -> Response:
    words, sentence, subject = Words(None, failure.code, failure.status), failure.sentence, None
    if refusal := failure.refusal:
        wording = ANY_ROUTE
        if request.endpoint in OPERATIONS:
            wording = wording | OPERATIONS[request.endpoint][0].wording
        subject = refusal.subject
        key = str(subject) if refusal.reason is Reason.MISSING else refusal.reason
        words = wording.get(key) or wording[Reason.INVALID]
        if refusal.reason is Reason.INVALID and refusal.fields:
            sentence = " ".join(_naming(field, why) for field, why in refusal.fields.items())
    elif failure.status == 400:
        words = ANY_ROUTE[Reason.INVALID]
    error: answers.Error = {
        "statusCode": words.status,
        "errorMessage": words.message.format(subject) if words.message else sentence,
        "errorCode": words.code,
    }
    if words.message and refusal and refusal.reason is not Reason.MISSING:
        error["detail"] = sentence
    if isinstance(subject, dict):  # figures that the route publishes beside its message
        error.update(cast(answers.Error, subject))
    response = json_bodies.answer(error, words.status)
    if words.status == 401:
        code = ', error="invalid_token"' if _bearer_token() else ""  # RFC 6750, section 3.1
        response.headers["WWW-Authenticate"] = f'Bearer realm="Pointdesk"{code}'
    return response


def _naming(field: str, sentence: str) -> str:
    name = _JSON_NAMES.get(field) or (to_camel(field) if "_" in field else field)
    return sentence if name in sentence else f"{name}: {sentence}"
