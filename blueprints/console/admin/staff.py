"""Staff accounts and how they sign in, for admins."""

from flask import render_template, url_for
from flask_login import current_user

from blueprints import node
from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import EditForm, Form, Password, Radios, Switch, Text
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, show_once
from models.staff import NO_ROLE, Role, User
from services.access import invitations, passwords, policy, review, second_factor, users
from services.base.formats import Formats

blueprint = access.screen("staff", "/staff")

_ROLES = {
    Role.CSR: "CSR: members, manual rewards and reservations",
    Role.MANAGER: "Manager: also rules, the program, imports and approvals",
    Role.AUDITOR: "Auditor: reads everything about points, changes nothing",
    Role.ADMIN: "Admin: everything, including staff, partners and webhooks",
}
_PASSWORD_HINT = f"At least {passwords.SHORTEST} characters. They can change it under Account."


class InviteForm(Form):
    username = Text("Username", required=True)
    role = Radios("Role", required=True, options=_ROLES, default=Role.CSR)


class AddForm(InviteForm):
    password = Password("Password", _PASSWORD_HINT, required=True)


class AccessForm(EditForm):
    role = Radios("Role", required=True, options=_ROLES)
    enabled = Switch("May sign in")
    totp_required = Switch("Must use a second factor", "They set it up at their next sign-in.")
    connected = Switch("Connected to the company login")

    def __init__(self, user: User) -> None:
        super().__init__(
            role=users.FROM_GROUPS if user.follows_groups else user.role,
            enabled=not user.disabled_at,
            totp_required=user.totp_required,
            connected=True,
        )
        if user.subject:
            from_groups = f"From their company groups, which now give: {user.group_role}"
            self.role.options[users.FROM_GROUPS] = from_groups
            self.connected.description = f"As {user.company_name}, subject {user.subject}."
        else:
            del self.connected
        if self.role.object_data == NO_ROLE:
            self.role.options[NO_ROLE] = "No role"


class LinkForm(Form):
    drop_factor = Switch("Also remove their second factor", "For a lost phone.")


class ResetForm(Form):
    password = Password("New password", _PASSWORD_HINT, required=True)
    drop_factor = Switch("Also remove their second factor", "For a lost phone.")


class PolicyForm(Form):
    required = Switch(
        "Require the company login",
        "Passwords stop working, here and at the rule API, and whoever used one is signed out.",
    )


def _show_link(user: User, token: str) -> Page:
    intro = (
        f"Send it to {user.username} and nobody else. It works once, within "
        f"{Formats.duration(invitations.LIFE)}, and lets them choose how they sign in."
    )
    link = {"One-time link": access.absolute_url("invitation.accept", token=token)}
    return show_once(f"Link for {user.username}", intro, link, url_for(".index"))


@blueprint.get("")
@access.administer
def index() -> Page:
    return render_template(
        "admin/staff/index.html",
        users=users.all_users(),
        review=review,
        oidc=node.settings().oidc,
        company_login_required=policy.company_login_required(),
        callback=access.absolute_url("company_login.finish"),
    )


@blueprint.route("/invite", methods=GET_AND_POST)
@access.administer
def invite() -> Page:
    form = InviteForm()

    def act() -> Page:
        return _show_link(*invitations.invite(form.username.data, form.role.data, actor()))

    title, intro = "Invite a member of staff", "You get a one-time link to send them."
    return dialog(title, form, act, url_for(".index"), button="Make the link", intro=intro)


@blueprint.route("/new", methods=GET_AND_POST)
@access.administer
def add() -> Page:
    form = AddForm()

    def act() -> str:
        user = users.add(form.username.data, form.role.data, form.password.data or "", actor())
        return f"{user.username} is added."

    return dialog("Add a member of staff", form, act, url_for(".index"), button="Add")


@blueprint.route("/sign-in", methods=GET_AND_POST)
@access.administer
def edit_policy() -> Page:
    form = PolicyForm(required=policy.company_login_required())

    def act() -> str:
        is_proven = current_user.login.company_signed_in_at is not None
        policy.require_company_login(form.required.data, actor(), is_proven=is_proven)
        return f"The company login is {'required' if form.required.data else 'optional'}."

    left_out = [each.username for each in users.all_users() if each.has_access and not each.subject]
    return dialog(
        "How staff sign in",
        form,
        act,
        url_for(".index"),
        template="admin/staff/policy.html",
        left_out=left_out,
    )


@blueprint.route("/<int:user_id>", methods=GET_AND_POST)
@access.administer
def edit(user_id: int) -> Page:
    form = AccessForm(user := users.get(user_id))

    def act() -> str:
        users.change(user_id, actor(), **form.edited())
        return f"{user.username} is saved."

    intro = "Any change signs them out at once."
    return dialog(f"Edit {user.username}", form, act, url_for(".index"), intro=intro)


@blueprint.route("/<int:user_id>/link", methods=GET_AND_POST)
@access.administer
def new_link(user_id: int) -> Page:
    user, form = users.get(user_id), LinkForm()
    if not user.totp_secret:
        del form.drop_factor

    def act() -> Page:
        token = invitations.renew(user_id, actor())
        if form.data.get("drop_factor"):
            second_factor.remove(user_id, actor())
        return _show_link(user, token)

    title, back = f"New link for {user.username}", url_for(".index")
    intro = "For someone who cannot sign in. Any earlier link of theirs stops working."
    return dialog(title, form, act, back, button="Make the link", intro=intro, once=True)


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
