"""Partners and their credentials, for admins."""

from flask import g, render_template, url_for

from blueprints.console.admin.rotation import RotationForm
from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Checkboxes, EditForm, Form, Switch, Text, by_name
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, show_once
from models.partners import Partner
from services.access import credentials

blueprint = access.screen("partners", "/partners")


class PartnerForm(EditForm):
    name = Text("Name", required=True)
    issuers = Checkboxes("May reward as")
    redeemers = Checkboxes("May redeem as")
    all_history = Switch("Sees a member's whole history", "Otherwise, only its own transactions.")
    manage_members = Switch(
        "Manages members",
        "For a member's app: reads and edits profiles, stops cards, and transfers points.",
    )

    def __init__(self, partner: Partner | None = None) -> None:
        super().__init__(obj=partner)
        self.issuers.offer(by_name(each.id for each in g.program.settings.issuers))
        self.redeemers.offer(by_name(g.program.redeemers))
        if partner:
            del self.name


def _show_secret(partner: Partner, secret: str) -> Page:
    secrets = {"client_id": partner.client_id, "client_secret": secret}
    intro = "The partner exchanges these for a token at /oauth/token."
    return show_once(f"Credentials for {partner.name}", intro, secrets, url_for(".index"))


@blueprint.get("")
@access.administer
def index() -> Page:
    return render_template("admin/partners/index.html", partners=credentials.all_partners())


@blueprint.route("/new", methods=GET_AND_POST)
@access.administer
def add() -> Page:
    form = PartnerForm()

    def act() -> Page:
        return _show_secret(*credentials.add(**form.entered(), actor=actor()))

    return dialog("Add a partner", form, act, url_for(".index"), button="Add")


@blueprint.route("/<int:partner_id>", methods=GET_AND_POST)
@access.administer
def edit(partner_id: int) -> Page:
    form = PartnerForm(partner := credentials.get(partner_id))

    def act() -> str:
        credentials.change(partner_id, form.edited(), actor())
        return f"{partner.name} is saved."

    return dialog(f"Edit {partner.name}", form, act, url_for(".index"))


@blueprint.route("/<int:partner_id>/rotate", methods=GET_AND_POST)
@access.administer
def rotate(partner_id: int) -> Page:
    partner, form = credentials.get(partner_id), RotationForm()
    intro = "Both secrets work for a time, so that the partner can switch with no call refused."
    if partner.revoked_at:
        intro = "This partner was revoked. A new secret lets it back in; the old one stays dead."
        del form.overlap

    def act() -> Page:
        overlap = form.data.get("overlap", 0)
        return _show_secret(partner, credentials.rotate_secret(partner_id, overlap, actor()))

    title = f"New secret for {partner.name}"
    return dialog(title, form, act, url_for(".index"), button="Rotate", intro=intro, once=True)


@blueprint.route("/<int:partner_id>/revoke", methods=GET_AND_POST)
@access.administer
def revoke(partner_id: int) -> Page:
    partner = credentials.get(partner_id)

    def act() -> str:
        credentials.revoke(partner_id, actor())
        return f"{partner.name} is revoked."

    title, intro = f"Revoke {partner.name}", "Its calls are refused from now. Its history stays."
    return dialog(title, Form(), act, url_for(".index"), button="Revoke", intro=intro, danger=True)
