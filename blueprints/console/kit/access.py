"""Who is signed in, and the guard in front of every page. A page that declares nothing is shut."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

from flask import Blueprint, Flask, Response, abort, current_app, g, redirect, request, url_for
from flask_login import LoginManager, UserMixin, current_user
from flask_wtf.csrf import CSRFError, CSRFProtect

from blueprints import node
from blueprints.console.kit import names
from services.access import logins
from services.base.actors import Actor, Permission
from services.base.refusals import Reason, Refusal
from services.program.current import current_program

View = TypeVar("View", bound=Callable[..., object])

_csrf = CSRFProtect()


@dataclass(frozen=True)
class Access:
    permission: Permission | None  # None lets anyone in
    polled: bool = False  # a timer calls it, so it must not keep a login alive
    before_second_factor: bool = False  # open to someone who has yet to set up a required one
    max_bytes: int | None = None

    def __call__(self, view: View) -> View:
        view.access = self  # type: ignore[attr-defined]
        return view


anyone = Access(None)
read = Access(Permission.READ)
serve_members = Access(Permission.SERVE_MEMBERS)
read_reports = Access(Permission.READ_REPORTS)
read_audit = Access(Permission.READ_AUDIT)
manage = Access(Permission.MANAGE)
administer = Access(Permission.ADMINISTER)


class SignedIn(UserMixin):  # type: ignore[misc]
    """The cookie holds a login's token, not a user's id, so deleting the login ends it."""

    def __init__(self, login: logins.Live) -> None:
        self.id, self.user, self.login = login.token, login.user, login


def register(app: Flask) -> None:
    # The JSON APIs take no cookies, so only the guard below checks for CSRF.
    app.config.update(WTF_CSRF_CHECK_DEFAULT=False, WTF_CSRF_TIME_LIMIT=None)
    _csrf.init_app(app)
    manager = LoginManager()
    manager.session_protection = None
    manager.user_loader(_resume)
    # Not `init_app`, whose "remember me" hook would open the cookie on every till's call.
    app.login_manager = manager  # type: ignore[attr-defined]


def screen(name: str, url_prefix: str | None = None) -> Blueprint:
    blueprint = Blueprint(name, __name__, url_prefix=url_prefix)
    blueprint.before_request(_guard)
    return blueprint


def actor() -> Actor:
    signed_in: Actor = g.actor
    return signed_in


def is_htmx() -> bool:
    return "HX-Request" in request.headers


def go_to(url: str) -> Response:
    """A redirect that htmx follows with the whole page."""
    if is_htmx():
        return Response(headers={"HX-Redirect": url})
    return current_app.make_response(redirect(url, 303))


def absolute_url(endpoint: str, **values: Any) -> str:
    """For an address that leaves the console, such as a link that someone is sent."""
    scheme = "https" if node.settings().behind_tls else request.scheme
    return url_for(endpoint, **values, _external=True, _scheme=scheme)


def _declared() -> Access | None:
    return getattr(current_app.view_functions[request.endpoint or ""], "access", None)


def _resume(token: str) -> SignedIn | None:
    access = _declared()
    is_activity = not (access and access.polled)
    login = logins.resume(token, node.settings().idle_timeout, is_activity=is_activity)
    return SignedIn(login) if login else None


def _guard() -> Response | None:
    if (access := _declared()) is None:
        abort(403)
    g.program = current_program()
    if access.permission is not None:
        if not current_user.is_authenticated:
            return go_to(url_for("sign_in.login", next=_wanted_page()))
        user = current_user.user
        g.actor, g.actor_name = Actor.of(user), user.username
        if user.totp_required and not user.totp_secret and not access.before_second_factor:
            return go_to(url_for("account.set_up_second_factor"))
        if not actor().can(access.permission):
            raise Refusal(
                Reason.FORBIDDEN, f"Your role, {names.words(user.role)}, does not allow this."
            )
    if access.max_bytes:
        request.max_content_length = access.max_bytes
    try:
        _csrf.protect()
    except CSRFError:
        abort(400, "This form is out of date, or cookies are off. Reload the page and try again.")
    return None


def _wanted_page() -> str | None:
    if request.method == "GET" and not is_htmx():
        page = request.script_root + request.full_path.removesuffix("?")
        return None if request.path == "/" else page
    try:
        behind = urlsplit(request.headers.get("HX-Current-URL") or request.referrer or "")
    except ValueError:
        return None
    return f"{behind.path}?{behind.query}".removesuffix("?") or None
