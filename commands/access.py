"""Who and what may reach Pointdesk: staff and partners."""

import sys

import click

from commands.support import note, open_app, print_json, print_table, printable
from commands.webhooks import overlap_option
from models.staff import Role, User
from services.access import credentials, invitations, policy, review, second_factor, users
from services.base import calendar, clock
from services.base.actors import OPERATOR

_ROLES = [each.value for each in Role]
_password_option = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input."
)


def _read_password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        raise click.UsageError("There is no terminal to ask at. Use --password-stdin.")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _described(staff: User) -> dict[str, object]:
    return {"id": staff.id, "username": staff.username, "role": staff.role}


def _note_password_policy(staff: User) -> None:
    if policy.company_login_required():
        works = "works for one hour" if policy.allows_password(staff) else "does not sign them in"
        note(f"The company login is required, so this password {works}.")


def _warn_if_no_admin() -> None:
    if not users.has_admin():
        note("Warning: no admin can sign in now. Add or enable one.")


@click.group()
def user() -> None:
    """Manage staff."""


@user.command("add")
@click.argument("name")
@click.option("--role", required=True, type=click.Choice(_ROLES))
@_password_option
def add_user(name: str, role: str, password_stdin: bool) -> None:
    """Add a member of staff."""
    open_app()
    added = users.add(name, role, _read_password(password_stdin), OPERATOR)
    print_json(_described(added))
    _note_password_policy(added)


@user.command("invite")
@click.argument("name")
@click.option("--role", type=click.Choice(_ROLES), help="Adds the user, with this role.")
@click.option("--url", default="", help="The console's address, for the link to start with.")
def invite_user(name: str, role: str | None, url: str) -> None:
    """Print a one-time link, by which someone chooses how they sign in."""
    if url and not url.lower().startswith(("http://", "https://")):
        raise click.BadParameter("It must start with https:// or http://.", param_hint="--url")
    routes = open_app().url_map.bind("")
    if role:
        invited, token = invitations.invite(name, role, OPERATOR)
    elif found := users.named(name):
        invited, token = found, invitations.renew(found.id, OPERATOR)
    else:
        raise click.ClickException(printable(f"There is no user {name}. Give --role to add one."))
    link = url.rstrip("/") + routes.build("invitation.accept", {"token": token})
    expires_at = calendar.to_datetime(invited.invitation_expires_at or 0).isoformat("T", "seconds")
    print_json(_described(invited) | {"link": link, "expires_at": expires_at})


@user.command("role")
@click.argument("name")
@click.argument("role", type=click.Choice([*_ROLES, users.FROM_GROUPS]))
def change_role(name: str, role: str) -> None:
    """Give a user a role, or let their company groups decide it."""
    open_app()
    users.change(users.get(name).id, OPERATOR, role=role)
    note(f"The role of {name} is {users.get(name).role}.")
    _warn_if_no_admin()


@user.command("company-login")
@click.argument("rule", type=click.Choice(["required", "optional"]))
def set_company_login(rule: str) -> None:
    """Say whether staff must use the company login, or may use passwords."""
    open_app()
    policy.require_company_login(rule == "required", OPERATOR, is_proven=True)
    note(f"The company login is {rule}.")
    _warn_if_no_admin()


@user.command("disable")
@click.argument("name")
def disable_user(name: str) -> None:
    """End a user's logins, and refuse new ones."""
    open_app()
    users.change(users.get(name).id, OPERATOR, enabled=False)
    note(f"Disabled {name}.")
    _warn_if_no_admin()


@user.command("enable")
@click.argument("name")
def enable_user(name: str) -> None:
    """Let a disabled user sign in again."""
    open_app()
    users.change(users.get(name).id, OPERATOR, enabled=True)
    note(f"Enabled {name}.")


@user.command("reset")
@click.argument("name")
@_password_option
@click.option("--second-factor", "drop_factor", is_flag=True, help="Remove the second factor too.")
def reset_user(name: str, password_stdin: bool, drop_factor: bool) -> None:
    """Set a new password, for someone who is locked out."""
    open_app()
    user_id = users.get(name).id
    users.set_password(user_id, _read_password(password_stdin), OPERATOR)
    if drop_factor:
        second_factor.remove(user_id, OPERATOR)
    note(f"Reset {name}.")
    _note_password_policy(users.get(user_id))


@user.command("list")
def list_users() -> None:
    """List staff."""
    open_app()
    rows = [(each.username, each.role, review.status(each)) for each in users.all_users()]
    print_table(("NAME", "ROLE", "STATUS"), rows)


@click.group()
def partner() -> None:
    """Manage partners."""


@partner.command("add")
@click.argument("name")
@click.option("--issuer", "issuers", multiple=True, metavar="ID", help="May reward as this issuer.")
@click.option("--redeemer", "redeemers", multiple=True, metavar="ID", help="May redeem as this.")
@click.option("--all-history", is_flag=True, help="Sees other partners' transactions too.")
@click.option("--manage-members", is_flag=True, help="Edits profiles, stops cards and transfers.")
def add_partner(
    name: str, issuers: list[str], redeemers: list[str], all_history: bool, manage_members: bool
) -> None:
    """Add a partner, and print its credentials, once."""
    open_app()
    added, secret = credentials.add(
        name, issuers, redeemers, all_history, OPERATOR, manage_members=manage_members
    )
    print_json({"client_id": added.client_id, "client_secret": secret})


@partner.command("rotate")
@click.argument("name")
@overlap_option
def rotate_partner(name: str, overlap: int) -> None:
    """Make a new secret, and print it, once. For a time, both work."""
    open_app()
    found = credentials.get(name)
    if found.revoked_at:
        note(f"{name} was revoked. The new secret lets it back in.")
    secret = credentials.rotate_secret(found.id, overlap * clock.HOUR, OPERATOR)
    print_json({"client_id": found.client_id, "client_secret": secret})


@partner.command("revoke")
@click.argument("name")
def revoke_partner(name: str) -> None:
    """End a partner's tokens, and refuse new ones."""
    open_app()
    credentials.revoke(credentials.get(name).id, OPERATOR)
    note(f"Revoked {name}.")


@partner.command("list")
def list_partners() -> None:
    """List partners."""
    open_app()
    rows = [
        (
            *(each.name, each.client_id),
            *(",".join(ids) or "-" for ids in (each.issuers, each.redeemers)),
            "all" if each.all_history else "own",
            "revoked" if each.revoked_at else "active",
        )
        for each in credentials.all_partners()
    ]
    print_table(("NAME", "CLIENT ID", "ISSUERS", "REDEEMERS", "HISTORY", "STATUS"), rows)
