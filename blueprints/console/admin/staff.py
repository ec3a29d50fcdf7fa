"""Staff accounts, for admins."""

from flask import render_template, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import EditForm, Form, Password, Radios, Switch, Text
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from models.staff import Role
from services.access import passwords, second_factor, users

blueprint = access.screen("staff", "/staff")

_ROLES = {
    Role.CSR: "CSR: members, manual rewards and reservations",
    Role.MANAGER: "Manager: also rules, the program, imports and approvals",
    Role.AUDITOR: "Auditor: reads everything about points, changes nothing",
    Role.ADMIN: "Admin: everything, including staff, partners and webhooks",
}
_PASSWORD_HINT = f"At least {passwords.SHORTEST} characters. They can change it under Account."


class AddForm(Form):
    username = Text("Username", required=True)
    role = Radios("Role", required=True, options=_ROLES, default=Role.CSR)
    password = Password("Password", _PASSWORD_HINT, required=True)


class AccessForm(EditForm):
    role = Radios("Role", required=True, options=_ROLES)
    enabled = Switch("May sign in")
    totp_required = Switch("Must use a second factor", "They set it up at their next sign-in.")


class ResetForm(Form):
    password = Password("New password", _PASSWORD_HINT, required=True)
    drop_factor = Switch("Also remove their second factor", "For a lost phone.")


@blueprint.get("")
@access.administer
def index() -> Page:
    return render_template("admin/staff/index.html", users=users.all_users())


@blueprint.route("/new", methods=GET_AND_POST)
@access.administer
def add() -> Page:
    form = AddForm()

    def act() -> str:
        user = users.add(form.username.data, form.role.data, form.password.data, actor())
        return f"{user.username} can now sign in."

    return dialog("Add a member of staff", form, act, url_for(".index"), button="Add")


@blueprint.route("/<int:user_id>", methods=GET_AND_POST)
@access.administer
def edit(user_id: int) -> Page:
    user = users.get(user_id)
    form = AccessForm(
        role=user.role, enabled=not user.disabled_at, totp_required=user.totp_required
    )

    def act() -> str:
        users.change(user_id, actor(), **form.edited())
        return f"{user.username} is saved."

    intro = "Any change signs them out at once."
    return dialog(f"Edit {user.username}", form, act, url_for(".index"), intro=intro)


@blueprint.route("/<int:user_id>/reset", methods=GET_AND_POST)
@access.administer
def reset(user_id: int) -> Page:
    user, form = users.get(user_id), ResetForm()

    def act() -> str:
        users.set_password(user_id, form.password.data, actor())
        if form.drop_factor.data:
            second_factor.remove(user_id, actor())
        return f"The password of {user.username} is reset, and their logins have ended."

    return dialog(f"Reset {user.username}'s password", form, act, url_for(".index"), button="Reset")
