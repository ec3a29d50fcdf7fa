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
from services.access import logins, second_factor, users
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
        return _show(form, "Sign in")
    try:
        user = logins.check_password(form.username.data, form.password.data, node.client_address())
        stamp = logins.password_stamp(user)
        if not user.totp_secret:
            return _enter(user, stamp)
    except Refusal as refusal:
        return _show(form, "Sign in", refusal)
    session["awaiting_code"] = [user.id, stamp, clock.now() + _TIME_FOR_CODE]
    return go_to(url_for(".enter_code", next=request.args.get("next")))


@blueprint.route("/login/code", methods=GET_AND_POST)
@access.anyone
def enter_code() -> Page:
    user_id, stamp, until = session.get("awaiting_code", (0, "", 0))
    if until < clock.now():
        return go_to(url_for(".login", next=request.args.get("next")))
    form = CodeForm()
    if not form.validate_on_submit():
        return _show(form, "Enter your code")
    try:
        second_factor.check(user := users.get(user_id), form.code.data, node.client_address())
        return _enter(user, stamp)
    except Refusal as refusal:
        return _show(form, "Enter your code", refusal)


@blueprint.post("/logout")
@Access(Permission.READ, before_second_factor=True)
def logout() -> Page:
    logins.end(current_user.id, actor())
    session.clear()
    return go_to(url_for(".login"))


def start_login(user: User, stamp: str) -> None:
    login_user(SignedIn(logins.start(user.id, stamp), user))
    g.actor_name = user.username


def _enter(user: User, stamp: str) -> Response:
    session.clear()
    start_login(user, stamp)
    wanted = request.args.get("next", "")
    return go_to(wanted if _OWN_PATH.fullmatch(wanted) else url_for("dashboard.show"))


def _show(form: Form, title: str, refusal: Refusal | None = None) -> Page:
    if refusal:
        form.blame(refusal)
    page = render_template("account/sign_in/form.html", form=form, title=title)
    if refusal and refusal.reason is Reason.THROTTLED:
        return page, 429, {"Retry-After": str(refusal.subject)}
    return page, 422 if form.errors else 200
