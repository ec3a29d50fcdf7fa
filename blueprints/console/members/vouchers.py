"""A member's vouchers: looking at one, issuing, cancelling and printing."""

import segno
from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Hidden, Radios, reason_field
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, done
from blueprints.console.members.page import page_of
from models.vouchers import Voucher, VoucherStatus
from services.base import clock, tokens, voucher_codes
from services.desk import adjustments
from services.desk import vouchers as desk
from services.events import activity
from services.ledger.vouchers import value_of
from services.members import lookup
from services.redeeming import vouchers

blueprint = access.screen("vouchers")
blueprint.add_app_template_filter(voucher_codes.ending, "code_ending")
blueprint.add_app_template_filter(value_of, "voucher_value")

_ON_THE_PAGE, _IN_THE_LIST = 5, 500


class IssueForm(Form):
    voucher = Radios("Voucher", required=True)
    reason = reason_field()
    key = Hidden(required=True)


class CancelForm(Form):
    reason = reason_field()
    key = Hidden(required=True)


@blueprint.app_template_global()
def vouchers_at_a_glance(member_id: int) -> list[Voucher]:
    """Those that can be used come first."""
    now = clock.now()
    if not (newest := vouchers.of_member(member_id, actor(), now, limit=_ON_THE_PAGE)):
        return []
    usable = vouchers.of_member(member_id, actor(), now, VoucherStatus.AVAILABLE, _ON_THE_PAGE)
    return list(dict.fromkeys([*usable, *newest]))[:_ON_THE_PAGE]


@blueprint.get("/members/<account_id>/vouchers")
@access.read
def index(account_id: str) -> Page:
    member = lookup.get(account_id)
    activity.record_view(member.id, actor())
    found = vouchers.of_member(member.id, actor(), clock.now(), limit=_IN_THE_LIST)
    return render_template("vouchers/index.html", member=member, vouchers=found, most=_IN_THE_LIST)


@blueprint.route("/members/<account_id>/vouchers/new", methods=GET_AND_POST)
@access.serve_members
def issue(account_id: str) -> Page:
    member, program, write = lookup.get(account_id), g.program, g.program.formats
    form = IssueForm(key=tokens.new_id() if request.method == "GET" else None)
    form.voucher.options = {
        each.id: f"{each.name}: {write.money(value_of(each), each.currency)} at "
        f"{g.program.name_of(each.business_unit)}, for {write.points(each.points)}"
        for each in vouchers.on_offer(program, member.id, actor())
    }

    def act() -> Page:
        wanted = (form.voucher.data, form.reason.data, form.key.data)
        made = desk.request_issue(program, member.id, *wanted, actor())
        voucher = desk.issued_by(made)
        url = url_for(".show", voucher_id=voucher.id) if voucher else page_of(member)
        return done(adjustments.outcome(program, made, "The voucher is issued."), url)

    intro = f"It is bought with {member.label}'s points, or their household's, as at a till."
    return dialog("Issue a voucher", form, act, page_of(member), button="Issue", intro=intro)


@blueprint.get("/vouchers/<int:voucher_id>")
@access.read
def show(voucher_id: int) -> Page:
    return render_template("vouchers/show.html", voucher=desk.get(voucher_id))


@blueprint.route("/vouchers/<int:voucher_id>/cancel", methods=GET_AND_POST)
@access.serve_members
def cancel(voucher_id: int) -> Page:
    points = g.program.formats.points(desk.get(voucher_id).points)
    form = CancelForm(key=tokens.new_id() if request.method == "GET" else None)

    def act() -> str:
        made = desk.request_cancel(voucher_id, form.reason.data, form.key.data, actor())
        return adjustments.outcome(g.program, made, "The voucher is cancelled.")

    title, back = "Cancel voucher", url_for(".show", voucher_id=voucher_id)
    intro = f"Its code stops working, and its {points} go back to whoever paid them."
    return dialog(title, form, act, back, button=title, intro=intro, danger=True)


@blueprint.get("/vouchers/<int:voucher_id>/print")
@access.serve_members
def printable(voucher_id: int) -> Page:
    code = desk.reveal(voucher_id, actor())
    qr_code = segno.make_qr(code, error="q").svg_data_uri(scale=6, light="#fff")
    voucher = desk.get(voucher_id)
    return render_template("vouchers/print.html", voucher=voucher, code=code, qr_code=qr_code)
