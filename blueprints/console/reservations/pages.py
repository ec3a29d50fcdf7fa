"""Listing, inspecting and releasing reservations."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, pages
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Choice, Filter, ReasonForm, Text, named
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from models.ledger import BY_STAFF, ReservationState
from services.access import credentials
from services.base.refusals import Refusal
from services.members import lookup
from services.redeeming import balances, holds, redemptions
from services.rules import lookup as rules

blueprint = access.screen("reservations", "/reservations")

_STAFF = "Staff at the desk"


class ReservationFilter(Filter):
    state = Choice("State", options={"": "Any"} | named(ReservationState))
    partner = Choice("Partner")
    member = Text("Member", render_kw={"placeholder": "Card number or account id"})


@blueprint.get("")
@access.read
def index() -> Page:
    form, page = ReservationFilter(), None
    partners = {each.id: each.name for each in credentials.all_partners()}
    partners[BY_STAFF] = _STAFF
    form.partner.options = {"": "Any", **partners}
    try:
        if form.validate():
            member = form.member.data and lookup.by_card_or_account(form.member.data, "member")
            page = holds.reservations(
                state=form.state.data,
                partner_id=form.partner.data,
                member_id=member.id if member else None,
                before=pages.before(),
            )
    except Refusal as refusal:
        form.blame(refusal)
    return render_template("reservations/index.html", form=form, page=page, partners=partners)


@blueprint.get("/<token>")
@access.read
def show(token: str) -> Page:
    reservation = holds.get_reservation(token)
    standing = balances.standing_of(reservation.member_id)
    by_staff = reservation.partner_id == BY_STAFF
    return render_template(
        "reservations/show.html",
        pool=standing.shared_available if standing.member.household_id else None,
        reservation=reservation,
        made_by=_STAFF.lower() if by_staff else credentials.get(reservation.partner_id).name,
        version=rules.get_version(reservation.rule_version_id),
    )


@blueprint.route("/<token>/release", methods=GET_AND_POST)
@access.serve_members
def release(token: str) -> Page:
    reservation, form = holds.get_reservation(token), ReasonForm()
    points = g.program.formats.points(reservation.points)

    def act() -> str:
        redemptions.release(token, reservation.member_id, actor(), form.reason.data)
        return f"Released {points}."

    back = page_of(reservation.member) if "from" in request.args else url_for(".show", token=token)
    intro = f"This frees {points}. The partner can no longer redeem the reservation."
    return dialog(
        "Release reservation", form, act, back, button="Release", intro=intro, danger=True
    )
