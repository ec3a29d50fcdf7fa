"""The addresses that are told of events."""

from collections.abc import Callable
from typing import Any

import click

from commands.support import note, open_app, print_json, print_table, settings_of
from models.base import Document
from models.events import DEFAULT_EVENT_TYPES, EventType, Webhook
from services.base import bounds, clock
from services.base.actors import OPERATOR
from services.events import webhooks

overlap_option = click.option(
    "--overlap",
    metavar="HOURS",
    type=click.IntRange(0, 30 * 24),
    default=24,
    show_default=True,
    help="How long the old secret goes on working. Use 0 for one that has leaked.",
)
_id_argument = click.argument("webhook_id", metavar="ID", type=click.IntRange(0, bounds.MAX_ID))


def _event_options(command: Callable[..., Any]) -> Callable[..., Any]:
    types = f"Send this type of event; repeat it for more. One of {', '.join(EventType)}."
    one = click.option("--event", "events", multiple=True, metavar="TYPE", help=types)
    every = click.option("--all-events", is_flag=True, help="Send every type that there is today.")
    return one(every(command))


def _chosen(events: list[str], all_events: bool) -> list[str]:
    return [*events, *(EventType if all_events else ())]


@click.group()
def webhook() -> None:
    """Manage webhooks."""


@webhook.command()
@click.argument("url")
@_event_options
def add(url: str, events: list[str], all_events: bool) -> None:
    """Send events to URL, and print the secret that signs them.

    With no flag, it gets balance changes, preferences and thresholds.
    """
    allow_private = settings_of(open_app()).allow_private_webhooks
    event_types = _chosen(events, all_events) or DEFAULT_EVENT_TYPES
    added = webhooks.add(url, event_types, OPERATOR, allow_private=allow_private)
    print_json({"id": added.id, "secret": added.secret})


@webhook.command()
@_id_argument
@click.option("--url", help="Send events here from now on, with those that are waiting.")
@_event_options
def edit(webhook_id: int, url: str | None, events: list[str], all_events: bool) -> None:
    """Change a webhook's address, or replace its types of event."""
    fields: Document = {} if url is None else {"url": url}
    if chosen := _chosen(events, all_events):
        fields["event_types"] = chosen
    if not fields:
        raise click.UsageError("Give --url, --event or --all-events.")
    allow_private = settings_of(open_app()).allow_private_webhooks
    webhooks.change(webhook_id, fields, OPERATOR, allow_private=allow_private)
    note(f"Changed webhook {webhook_id}.")


@webhook.command()
@_id_argument
@overlap_option
def rotate(webhook_id: int, overlap: int) -> None:
    """Make a new secret, and print it. For a time, both sign each event."""
    open_app()
    secret = webhooks.rotate_secret(webhook_id, overlap * clock.HOUR, OPERATOR)
    print_json({"id": webhook_id, "secret": secret})


@webhook.command()
@_id_argument
def disable(webhook_id: int) -> None:
    """Turn a webhook off. Its events wait for 30 days."""
    open_app()
    webhooks.disable(webhook_id, OPERATOR)
    note(f"Webhook {webhook_id} is off.")


@webhook.command()
@_id_argument
def enable(webhook_id: int) -> None:
    """Turn a webhook on, and send the events that were waiting."""
    open_app()
    webhooks.enable(webhook_id, OPERATOR)
    note(f"Webhook {webhook_id} is on.")


@webhook.command()
@_id_argument
def remove(webhook_id: int) -> None:
    """Stop sending to a webhook."""
    open_app()
    webhooks.remove(webhook_id, OPERATOR)
    note(f"Removed webhook {webhook_id}.")


@webhook.command("list")
def list_webhooks() -> None:
    """List webhooks, with their undelivered events."""
    open_app()
    backlog, listed = webhooks.backlog(), webhooks.all_webhooks()
    columns: dict[str, Callable[[Webhook], object]] = {
        "ID": lambda each: each.id,
        "URL": lambda each: each.url,
        "PENDING": lambda each: backlog[each.id]["pending"],
        "FAILED": lambda each: backlog[each.id]["failed"],
    }
    # Scripts read the four columns above, so others appear only when they have something to say.
    if any(each.disabled_at or set(each.event_types) != {*DEFAULT_EVENT_TYPES} for each in listed):
        columns["STATUS"] = webhooks.status
        columns["EVENTS"] = lambda each: ",".join(each.event_types)
    print_table(list(columns), [[cell(each) for cell in columns.values()] for each in listed])
