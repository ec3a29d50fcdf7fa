"""Who and what may reach Pointdesk: staff, partners and webhooks."""

import sys

import click

from commands.support import note, open_app, print_json, print_table, settings_of
from models.events import DEFAULT_EVENT_TYPES, EventType
from models.staff import Role
from services.access import credentials, second_factor, users
from services.base import bounds
from services.base.actors import OPERATOR
from services.events import webhooks

_password_option = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input."
)


def _read_password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        raise click.UsageError("There is no terminal to ask at. Use --password-stdin.")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


@click.group()
def user() -> None:
    """Manage staff."""


@user.command("add")
@click.argument("name")
@click.option("--role", required=True, type=click.Choice([each.value for each in Role]))
@_password_option
def add_user(name: str, role: str, password_stdin: bool) -> None:
    """Add a member of staff."""
    open_app()
    added = users.add(name, role, _read_password(password_stdin), OPERATOR)
    print_json({"id": added.id, "username": added.username, "role": added.role})


@user.command("disable")
@click.argument("name")
def disable_user(name: str) -> None:
    """End a user's logins, and refuse new ones."""
    open_app()
    users.change(users.get(name).id, OPERATOR, enabled=False)
    note(f"Disabled {name}.")
    if not any(each.role == Role.ADMIN and not each.disabled_at for each in users.all_users()):
        note("Warning: no admin can sign in now. Add or enable one.")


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


@user.command("list")
def list_users() -> None:
    """List staff."""
    open_app()
    rows = [
        (each.username, each.role, "disabled" if each.disabled_at else "active")
        for each in users.all_users()
    ]
    print_table(("NAME", "ROLE", "STATUS"), rows)


@click.group()
def partner() -> None:
    """Manage partners."""


@partner.command("add")
@click.argument("name")
@click.option("--issuer", "issuers", multiple=True, metavar="ID", help="May reward as this issuer.")
@click.option("--redeemer", "redeemers", multiple=True, metavar="ID", help="May redeem as this.")
@click.option("--all-history", is_flag=True, help="Sees other partners' transactions too.")
def add_partner(name: str, issuers: list[str], redeemers: list[str], all_history: bool) -> None:
    """Add a partner, and print its credentials, once."""
    open_app()
    added, secret = credentials.add(name, issuers, redeemers, all_history, OPERATOR)
    print_json({"client_id": added.client_id, "client_secret": secret})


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


@click.group()
def webhook() -> None:
    """Manage webhooks."""


@webhook.command("add")
@click.argument("url")
@click.option("--event", "events", multiple=True, metavar="TYPE", help="Send this type of event.")
@click.option("--all-events", is_flag=True, help="Send every type that there is today.")
def add_webhook(url: str, events: list[str], all_events: bool) -> None:
    """Send events to URL, and print the secret that signs them."""
    allow_private = settings_of(open_app()).allow_private_webhooks
    event_types = [*events, *(EventType if all_events else ())] or DEFAULT_EVENT_TYPES
    added = webhooks.add(url, event_types, OPERATOR, allow_private=allow_private)
    print_json({"id": added.id, "secret": added.secret})


@webhook.command("remove")
@click.argument("webhook_id", metavar="ID", type=click.IntRange(0, bounds.MAX_ID))
def remove_webhook(webhook_id: int) -> None:
    """Stop sending to a webhook."""
    open_app()
    webhooks.remove(webhook_id, OPERATOR)
    note(f"Removed webhook {webhook_id}.")


@webhook.command("list")
def list_webhooks() -> None:
    """List webhooks, with their undelivered events."""
    open_app()
    backlog = webhooks.backlog()
    rows = [
        (each.id, each.url, backlog[each.id]["pending"], backlog[each.id]["failed"])
        for each in webhooks.all_webhooks()
    ]
    print_table(("ID", "URL", "PENDING", "FAILED"), rows)
