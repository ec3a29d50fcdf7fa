"""One's own password, second factor and API password."""

import segno
from flask import g, render_template, session, url_for
from flask_login import current_user

from blueprints import node
from blueprints.console.account import sign_in
from blueprints.console.kit import access
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import Form, Password, Text
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, show_once
from services.access import logins, passwords, second_factor, users
from services.base.actors import Permission
from services.base.refusals import Reason, Refusal, invalid

blueprint = access.screen("account", "/account")


class ProofForm(Form):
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


class PasswordForm(ProofForm):
    password = Password("New password", f"At least {passwords.SHORTEST} characters.", required=True)
    again = Password("New password again", required=True)


class SecondFactorForm(ProofForm):
    code = Text("Code from the app", required=True, render_kw={"autocomplete": "one-time-code"})


def _stay_signed_in() -> None:
    """The change ended all of the user's logins, this one included."""
    user = users.get(actor().name)
    sign_in.start_login(user, logins.password_stamp(user))


@blueprint.get("")
@access.read
def show() -> Page:
    return render_template("account/show.html", user=current_user.user)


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
