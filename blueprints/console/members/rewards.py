"""The manual reward: checked as it is typed, then confirmed."""

import json

from flask import g, render_template, request

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Choice,
    Form,
    Hidden,
    Paragraph,
    Radios,
    Text,
    Whole,
    as_is,
)
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.members.page import page_of
from models.desk import AdjustmentState
from models.members import Member
from services.base import bounds, tokens
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal, invalid
from services.desk import adjustments, limits, manual
from services.desk.manual import Preview
from services.earning.rewards import Reward
from services.members import lookup

blueprint = access.screen("rewards", "/members/<account_id>/reward")


def manual_reasons() -> dict[str, str]:
    """The options of a choice. Each value is an issuer's id and a reward's, as JSON."""
    codes = {key: code for key, code in g.program.reward_codes.items() if code.manual}
    one_issuer = len({issuer_id for issuer_id, _ in codes}) == 1
    return {
        json.dumps(key): in_words(code.id).capitalize() + ("" if one_issuer else f" ({key[0]})")
        for key, code in codes.items()
    }


class RewardForm(Form):
    direction = Radios(
        "Change", required=True, options={"add": "Add points", "take": "Take points"}
    )
    points = Whole("Points", required=True, render_kw={"autofocus": True})
    reward_id = Choice("Reason", required=True)
    business_unit = Choice("Business unit", required=True)
    reference = Text("Receipt number", "You are told if it has already earned.")
    note = Paragraph("Note", "What happened, for whoever takes the next call.")
    key = Hidden(required=True)

    def __init__(self) -> None:
        super().__init__(direction="add", key=tokens.new_id() if request.method == "GET" else None)
        self.reward_id.options = manual_reasons()
        self.business_unit.options = as_is(g.program.merchant_ids)

    def reward(self) -> Reward:
        if self.points.data <= 0:
            raise invalid("points", "Enter a number above zero, and choose Add or Take.")
        issuer_id, reward_id = json.loads(self.reward_id.data)
        points = self.points.data if self.direction.data == "add" else -self.points.data
        return Reward(self.business_unit.data, issuer_id, reward_id, points, self.reference.data)

    def preview(self, member: Member) -> Preview:
        bounds.optional_text(self.note.data, "note", bounds.MAX_NOTE)
        return manual.check_reward(g.program, member.id, self.reward(), actor())


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def issue(account_id: str) -> Page:
    member, form, step = lookup.get(account_id), RewardForm(), request.form.get("step")
    back = page_of(member)

    def act() -> Page | str | None:
        if step == "edit":
            return None
        if step != "confirm":
            preview = form.preview(member)
            page = render_template(
                "members/rewards/confirm.html", form=form, member=member, preview=preview, back=back
            )
            return page, 200
        return _issue(member, form)

    return dialog(
        f"Manual reward for {member.label}",
        form,
        act,
        back,
        template="members/rewards/form.html",
        button="Review",
        member=member,
        allowance=limits.allowance_of(g.program, actor()),
    )


def _issue(member: Member, form: RewardForm) -> str:
    try:
        made = manual.request_reward(
            member.id, form.reward(), form.note.data, form.key.data, actor()
        )
    except Refusal as refusal:
        if refusal.reason is Reason.KEY_REUSED:  # once warned, the rep may send it as a new one
            form.key.raw_data = [tokens.new_id()]
        raise
    points = g.program.formats.points(abs(made.points))
    if made.state == AdjustmentState.PENDING:
        return f"Sent for approval: {points}. Nothing moves until a manager approves."
    done = f"{'Added' if made.points > 0 else 'Took'} {points}."
    return adjustments.outcome(g.program, made, done)


@blueprint.post("/check")
@access.serve_members
def check(account_id: str) -> Page:
    member, form, preview = lookup.get(account_id), RewardForm(), None
    try:
        preview = form.preview(member) if form.validate() else None
    except Refusal as refusal:
        form.blame(refusal)
    return render_template("members/rewards/check.html", form=form, preview=preview)
