"""Where the link leads that `serve` prints. Its token is in the query, which is never logged."""

from flask import flash, request, url_for

from blueprints.console.account import sign_in
from blueprints.console.account.invitation import NewPasswordForm
from blueprints.console.kit import access
from blueprints.console.kit.access import go_to
from blueprints.console.kit.fields import Text
from blueprints.console.kit.pages import GET_AND_POST, Page
from services.access import first_admin
from services.base.refusals import Refusal

blueprint = access.screen("first_admin", "/welcome")


class FirstAdminForm(NewPasswordForm):
    username = Text("Username", required=True, render_kw={"autocomplete": "username"})

    def __init__(self) -> None:
        super().__init__()
        self._fields.move_to_end("username", last=False)


@blueprint.route("", methods=GET_AND_POST)
@access.anyone
def create() -> Page:
    form, token = FirstAdminForm(), request.args.get("token", "")
    try:
        first_admin.require_live(token)
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(url_for("sign_in.login"))
    if not form.validate_on_submit():
        return sign_in.show("first_admin", form)
    try:
        user = first_admin.create(token, form.username.data, form.chosen())
        return sign_in.admit(user, url_for("setup.identity"), by_company=False)
    except Refusal as refusal:
        return sign_in.show("first_admin", form, refusal)
