"""Webhooks and their deliveries, for admins."""

from flask import render_template, url_for

from blueprints import node
from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Choice, Filter, Form, Text, named
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog, show_once
from models.events import DEFAULT_EVENT_TYPES, DeliveryState
from services.events import webhooks

blueprint = access.screen("webhooks", "/webhooks")


class WebhookForm(Form):
    url = Text("Address", "It receives every event, as a signed POST.", required=True)


class DeliveryFilter(Filter):
    state = Choice("State", options={"": "Any"} | named(DeliveryState))


@blueprint.get("")
@access.administer
def index() -> Page:
    return render_template(
        "admin/webhooks/index.html", webhooks=webhooks.all_webhooks(), backlog=webhooks.backlog()
    )


@blueprint.route("/new", methods=GET_AND_POST)
@access.administer
def add() -> Page:
    form, back = WebhookForm(), url_for(".index")

    def act() -> Page:
        allow_private = node.settings().allow_private_webhooks
        webhook = webhooks.add(
            form.url.data, DEFAULT_EVENT_TYPES, actor(), allow_private=allow_private
        )
        intro = "The receiver checks each delivery with this, using any Standard Webhooks library."
        return show_once("The webhook is added", intro, {"Signing secret": webhook.secret}, back)

    return dialog("Add a webhook", form, act, back, button="Add", once=True)


@blueprint.get("/<int:webhook_id>")
@access.administer
def show(webhook_id: int) -> Page:
    webhook, form = webhooks.get(webhook_id), DeliveryFilter()
    form.validate()
    return render_template(
        "admin/webhooks/show.html",
        webhook=webhook,
        form=form,
        failed=webhooks.backlog()[webhook_id][DeliveryState.FAILED],
        page=webhooks.deliveries(webhook_id, form.state.data, pages.before()),
    )


@blueprint.post("/<int:webhook_id>/resend")
@blueprint.post("/<int:webhook_id>/resend/<int:delivery_id>")
@access.administer
def resend(webhook_id: int, delivery_id: int | None = None) -> Page:
    def act() -> str:
        return f"Deliveries queued again: {webhooks.resend(webhook_id, delivery_id, actor()):,}."

    return attempt(act, url_for(".show", webhook_id=webhook_id))


@blueprint.route("/<int:webhook_id>/remove", methods=GET_AND_POST)
@access.administer
def remove(webhook_id: int) -> Page:
    intro = f"{webhooks.get(webhook_id).url} gets no more events, even those that are waiting."

    def act() -> str:
        webhooks.remove(webhook_id, actor())
        return "The webhook is removed."

    back = url_for(".index")
    return dialog("Remove webhook", Form(), act, back, button="Remove", intro=intro, danger=True)
