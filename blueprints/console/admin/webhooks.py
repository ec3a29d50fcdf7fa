"""Webhooks and their deliveries, for admins."""

from flask import g, render_template, url_for

from blueprints import node
from blueprints.console.admin.rotation import RotationForm
from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Checkboxes,
    Choice,
    Day,
    EditForm,
    Filter,
    Form,
    Switch,
    Text,
    named,
)
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog, show_once
from models.events import DEFAULT_EVENT_TYPES, DeliveryState, EventType
from services.base import calendar, clock
from services.events import webhooks

blueprint = access.screen("webhooks", "/webhooks")


class WebhookForm(EditForm):
    url = Text("Address", "Use https://, or others can read the events on the way.", required=True)
    event_types = Checkboxes(
        "Events",
        options=named(kind.value for kind in EventType),
        default=lambda: [kind.value for kind in DEFAULT_EVENT_TYPES],
    )


class ReplayForm(Form):
    since = Day("First day", required=True)
    until = Day("Last day", required=True)
    delivered_too = Switch("Also those that were delivered", "For a receiver that lost them.")


class DeliveryFilter(Filter):
    state = Choice("State", options={"": "Any"} | named(DeliveryState))


def _page_of(webhook_id: int) -> str:
    return url_for(".show", webhook_id=webhook_id)


def _show_secret(title: str, secret: str, back: str) -> Page:
    intro = "The receiver checks each delivery with this, using any Standard Webhooks library."
    return show_once(title, intro, {"Signing secret": secret}, back)


@blueprint.get("")
@access.administer
def index() -> Page:
    return render_template(
        "admin/webhooks/index.html",
        webhooks=webhooks.all_webhooks(),
        backlog=webhooks.backlog(),
        status=webhooks.status,
    )


@blueprint.route("/new", methods=GET_AND_POST)
@access.administer
def add() -> Page:
    form, back = WebhookForm(), url_for(".index")

    def act() -> Page:
        allow_private = node.settings().allow_private_webhooks
        webhook = webhooks.add(**form.entered(), actor=actor(), allow_private=allow_private)
        return _show_secret("The webhook is added", webhook.secret, back)

    return dialog("Add a webhook", form, act, back, button="Add", once=True)


@blueprint.get("/<int:webhook_id>")
@access.administer
def show(webhook_id: int) -> Page:
    webhook, form = webhooks.get(webhook_id), DeliveryFilter()
    form.validate()
    return render_template(
        "admin/webhooks/show.html",
        webhook=webhook,
        status=webhooks.status(webhook),
        form=form,
        backlog=webhooks.backlog()[webhook_id],
        page=webhooks.deliveries(webhook_id, form.state.data, pages.before()),
    )


@blueprint.route("/<int:webhook_id>/edit", methods=GET_AND_POST)
@access.administer
def edit(webhook_id: int) -> Page:
    form = WebhookForm(obj=webhooks.get(webhook_id))

    def act() -> str:
        allow_private = node.settings().allow_private_webhooks
        webhooks.change(webhook_id, form.edited(), actor(), allow_private=allow_private)
        return "The webhook is saved."

    intro = "Its secret stays the same. Events that are waiting go to the new address."
    return dialog(f"Edit webhook {webhook_id}", form, act, _page_of(webhook_id), intro=intro)


@blueprint.route("/<int:webhook_id>/rotate", methods=GET_AND_POST)
@access.administer
def rotate(webhook_id: int) -> Page:
    form, back = RotationForm(), _page_of(webhooks.get(webhook_id).id)
    title = f"New secret for webhook {webhook_id}"

    def act() -> Page:
        secret = webhooks.rotate_secret(webhook_id, form.overlap.data, actor())
        return _show_secret(title, secret, back)

    intro = "Until the old secret stops, each event is signed with both."
    return dialog(title, form, act, back, button="Rotate", intro=intro, once=True)


@blueprint.post("/<int:webhook_id>/disable")
@access.administer
def disable(webhook_id: int) -> Page:
    def act() -> str:
        webhooks.disable(webhook_id, actor())
        return "The webhook is off."

    return attempt(act, _page_of(webhook_id))


@blueprint.post("/<int:webhook_id>/enable")
@access.administer
def enable(webhook_id: int) -> Page:
    def act() -> str:
        webhooks.enable(webhook_id, actor())
        return "The webhook is on."

    return attempt(act, _page_of(webhook_id))


@blueprint.post("/<int:webhook_id>/resend")
@blueprint.post("/<int:webhook_id>/resend/<int:delivery_id>")
@access.administer
def resend(webhook_id: int, delivery_id: int | None = None) -> Page:
    def act() -> str:
        return f"Deliveries queued again: {webhooks.resend(webhook_id, delivery_id, actor()):,}."

    return attempt(act, _page_of(webhook_id))


@blueprint.route("/<int:webhook_id>/replay", methods=GET_AND_POST)
@access.administer
def replay(webhook_id: int) -> Page:
    today = calendar.day_of(clock.now(), zone := g.program.zone)
    form, back = ReplayForm(since=today, until=today), _page_of(webhooks.get(webhook_id).id)

    def act() -> str:
        period = calendar.start_of(form.since.data, zone), calendar.end_of(form.until.data, zone)
        everything = form.delivered_too.data
        queued = webhooks.replay(webhook_id, *period, actor(), delivered_too=everything)
        return f"Deliveries queued again: {queued:,}."

    intro = (
        "Sends again the failed events that were raised on those days, with the ids that they had."
    )
    return dialog("Resend a period", form, act, back, button="Resend", intro=intro)


@blueprint.route("/<int:webhook_id>/remove", methods=GET_AND_POST)
@access.administer
def remove(webhook_id: int) -> Page:
    intro = f"{webhooks.get(webhook_id).url} gets no more events, even those that are waiting."

    def act() -> str:
        webhooks.remove(webhook_id, actor())
        return "The webhook is removed."

    back = url_for(".index")
    return dialog("Remove webhook", Form(), act, back, button="Remove", intro=intro, danger=True)
