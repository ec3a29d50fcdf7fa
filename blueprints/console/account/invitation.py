"""The page that a one-time link leads to. Opening it uses nothing up, as mail scanners do that."""

from flask import flash, request, url_for

from blueprints.console.account import company_login, sign_in
from blueprints.console.kit import access
from blueprints.console.kit.access import go_to
from blueprints.console.kit.fields import Form, Password
from blueprints.console.kit.pages import GET_AND_POST, Page
from services.access import invitations, passwords
from services.base.refusals import Refusal, invalid

blueprint = access.screen("invitation", "/invitation")


class NewPasswordForm(Form):
    password = Password("Password", f"At least {passwords.SHORTEST} characters.", required=True)
    again = Password("Password again", required=True)

    def chosen(self) -> str:
        if self.password.data != self.again.data:
            raise invalid("again", "The two passwords differ.")
        return str(self.password.data)


@blueprint.route("", methods=GET_AND_POST)
@access.anyone
def accept() -> Page:
    form, token = NewPasswordForm(), request.args.get("token", "")
    try:
        username = invitations.invited_by(token).username
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(url_for("sign_in.login"))
    try:
        if "company" in request.form:
            return company_login.leave(None, invitation=token)
        if form.validate_on_submit():
            user = invitations.accept(token, form.chosen())
            return sign_in.admit(user, None, by_company=False)
    except Refusal as refusal:
        return sign_in.show("invitation", form, refusal, username=username)
    return sign_in.show("invitation", form, username=username)
