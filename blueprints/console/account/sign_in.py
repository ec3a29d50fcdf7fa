"""Signing in and out."""

import re

from flask import Response, g, render_template, request, session, url_for
from flask_login import current_user, login_user

from blueprints import node
from blueprints.console.kit import access
from blueprints.console.kit.access import Access, SignedIn, actor, go_to
from blueprints.console.kit.fields import Form, Password, Text
from blueprints.console.kit.pages import GET_AND_POST, Page
from models.staff import User
from services.access import first_admin, logins, policy, second_factor, users
from services.base import clock
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal

blueprint = access.screen("sign_in")

_TIME_FOR_CODE = 5 * clock.MINUTE
# One slash, then nothing that a browser would drop or read as another.
_OWN_PATH = re.compile(r"/(?!/)[^\\\x00-\x20\x7f]*")


class LoginForm(Form):
    username = Text("Username", required=True, render_kw={"autocomplete": "username"})
    password = Password("Password", required=True, render_kw={"autocomplete": "current-password"})


class CodeForm(Form):
    code = Text(
        "Code",
        "From your authenticator app, or one of your recovery codes.",
        required=True,
        render_kw={"autocomplete": "one-time-code"},
    )


@blueprint.route("/login", methods=GET_AND_POST)
@access.anyone
def login() -> Page:
    form = LoginForm()
    if not form.validate_on_submit():
        return show("login", form)
    try:
        user = logins.check_sign_in(form.username.data, form.password.data, node.client_address())
        return admit(user, request.args.get("next"), by_company=False)
    except Refusal as refusal:
        return show("login", form, refusal)


@blueprint.route("/login/code", methods=GET_AND_POST)
@access.anyone
def enter_code() -> Page:
    user_id, stamp, by_company, until = session.get("awaits_code", (0, "", False, 0))
    form, wanted = CodeForm(), request.args.get("next")
    if until < clock.now():
        return go_to(url_for(".login", next=wanted))
    if not form.validate_on_submit():
        return show("code", form)
    try:
        second_factor.check(users.get(user_id), form.code.data, node.client_address())
        return _enter(user_id, stamp, wanted, by_company)
    except Refusal as refusal:
        return show("code", form, refusal)


@blueprint.post("/logout")
@Access(Permission.READ, before_second_factor=True)
def logout() -> Page:
    by_company = current_user.login.company_signed_in_at
    logins.end(current_user.id, actor())
    session.clear()
    if by_company:  # or the next person at this desk would be let in as them
        session["ask_again"] = True
    return go_to(url_for(".login"))


def admit(user: User, wanted: str | None, *, by_company: bool) -> Response:
    """For someone who has proved who they are. Any second factor comes next."""
    stamp = logins.stamp_of(user)
    if not user.totp_secret:
        return _enter(user.id, stamp, wanted, by_company)
    session["awaits_code"] = [user.id, stamp, by_company, clock.now() + _TIME_FOR_CODE]
    return go_to(url_for("sign_in.enter_code", next=wanted))


def _enter(user_id: int, stamp: str, wanted: str | None, by_company: bool) -> Response:
    started = logins.start(user_id, stamp, by_company=by_company)
    session.clear()
    login_user(SignedIn(started))
    g.actor_name = started.user.username
    if wanted and _OWN_PATH.fullmatch(wanted) and wanted.startswith(f"{request.script_root}/"):
        return go_to(wanted)
    return go_to(url_for("dashboard.show"))


def show(name: str, form: Form, refusal: Refusal | None = None, **context: object) -> Page:
    """A page for someone who is not signed in."""
    if refusal:
        form.blame(refusal)
    page = render_template(
        f"account/sign_in/{name}.html",
        form=form,
        offers_company_login=node.settings().oidc is not None,
        has_no_admin=first_admin.is_needed(),
        company_login_required=policy.company_login_required(),
        **context,
    )
    if refusal and refusal.reason is Reason.THROTTLED:
        return page, 429, {"Retry-After": str(refusal.subject)}
    return page, 422 if form.errors else 200
