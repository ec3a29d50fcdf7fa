"""One's own password, company login, second factor and API password."""

import segno
from flask import g, render_template, session, url_for
from flask_login import current_user, login_user

from blueprints import node
from blueprints.console.account import company_login
from blueprints.console.kit import access
from blueprints.console.kit.access import Access, SignedIn, actor, go_to
from blueprints.console.kit.fields import Form, Password, Text
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, show_once
from services.access import logins, passwords, policy, second_factor, users
from services.base import clock
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal, invalid

blueprint = access.screen("account", "/account")

_RECENT_MINUTES = 10


class CurrentPasswordForm(Form):
    """Asks for the password again, in case someone else found the screen unlocked."""

    current = Password(
        "Current password", required=True, render_kw={"autocomplete": "current-password"}
    )

    def prove(self) -> None:
        try:
            logins.check_password(actor().name, self.current.data, node.client_address())
        except Refusal as refusal:
            if refusal.reason is Reason.UNAUTHENTICATED:
                raise invalid("current", "That is not your password.") from None
            raise


class ProofForm(CurrentPasswordForm):
    """Someone who came by the company login may have no password. They must have just come."""

    def __init__(self) -> None:
        super().__init__()
        if current_user.login.company_signed_in_at:
            del self.current

    def prove(self) -> None:
        if (since := current_user.login.company_signed_in_at) is None:
            super().prove()
        elif clock.now() - since > _RECENT_MINUTES * clock.MINUTE:
            why = f"Sign out and in again, then do this within {_RECENT_MINUTES} minutes."
            raise Refusal(Reason.FORBIDDEN, why)


class PasswordForm(CurrentPasswordForm):
    password = Password("New password", f"At least {passwords.SHORTEST} characters.", required=True)
    again = Password("New password again", required=True)


class SecondFactorForm(ProofForm):
    code = Text("Code from the app", required=True, render_kw={"autocomplete": "one-time-code"})


def _stay_signed_in() -> None:
    """The change ended all of the user's logins, this one included."""
    login_user(SignedIn(logins.replace(current_user.login)))


@blueprint.get("")
@access.read
def show() -> Page:
    return render_template(
        "account/show.html",
        user=current_user.user,
        has_password=current_user.user.password_hash and policy.allows_password(current_user.user),
        offers_company_login=node.settings().oidc is not None,
    )


@blueprint.route("/company-login", methods=GET_AND_POST)
@access.read
def connect_company_login() -> Page:
    if current_user.user.subject:
        return go_to(url_for(".show"))
    form = ProofForm()

    def act() -> Page:
        form.prove()
        return company_login.leave(url_for(".show"), connects=current_user.user.id)

    intro = "Next you sign in with your company. From then on, that signs you in to this account."
    back = url_for(".show")
    return dialog("Connect the company login", form, act, back, button="Continue", intro=intro)


@blueprint.route("/password", methods=GET_AND_POST)
@access.read
def change_password() -> Page:
    form = PasswordForm()

    def act() -> str:
        form.prove()
        if form.password.data != form.again.data:
            raise invalid("again", "The two passwords differ.")
        users.set_password(current_user.user.id, form.password.data, actor())
        _stay_signed_in()
        return "Your password is changed, and your other logins have ended."

    return dialog("Change password", form, act, url_for(".show"), button="Change password")


@blueprint.route("/second-factor", methods=GET_AND_POST)
@Access(Permission.READ, before_second_factor=True)
def set_up_second_factor() -> Page:
    if current_user.user.totp_secret:
        return go_to(url_for(".show"))
    form, secret = SecondFactorForm(), session.setdefault("new_factor", second_factor.new_secret())

    def act() -> Page:
        form.prove()
        codes = second_factor.enable(actor(), secret, form.code.data)
        del session["new_factor"]
        _stay_signed_in()
        intro = "Each one signs you in once, if you lose your phone. Keep them somewhere safe."
        return show_once(
            "Your second factor is on",
            intro,
            {"Recovery codes": "\n".join(codes)},
            url_for(".show"),
        )

    uri = second_factor.setup_uri(secret, actor().name, g.program.settings.program.name[:60])
    return dialog(
        "Set up a second factor",
        form,
        act,
        url_for(".show"),
        template="account/second_factor.html",
        button="Turn on",
        secret=secret,
        qr_code=segno.make(uri).svg_data_uri(scale=4),
        required=current_user.user.totp_required,
    )


@blueprint.route("/second-factor/remove", methods=GET_AND_POST)
@access.read
def remove_second_factor() -> Page:
    form = ProofForm()

    def act() -> str:
        form.prove()
        if current_user.user.totp_required:
            raise Refusal(Reason.FORBIDDEN, "An admin requires it. Ask them to reset it instead.")
        second_factor.remove(current_user.user.id, actor())
        _stay_signed_in()
        return "Your second factor is off."

    back = url_for(".show")
    return dialog("Turn off the second factor", form, act, back, button="Turn off", danger=True)


@blueprint.route("/api-password", methods=GET_AND_POST)
@access.read
def new_api_password() -> Page:
    form, back = ProofForm(), url_for(".show")

    def act() -> Page:
        form.prove()
        secrets = {"API password": logins.new_api_password(actor())}
        return show_once("Your API password", "Use it with your username at /ui/v1.", secrets, back)

    intro = "Any earlier API password stops working."
    return dialog("Make an API password", form, act, back, button="Make it", once=True, intro=intro)
