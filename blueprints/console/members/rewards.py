"""The manual reward or deduction, checked as it is typed."""

import json

from flask import g

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Choice,
    Radios,
    Text,
    Whole,
    by_name,
)
from blueprints.console.kit.pages import GET_AND_POST, Page
from blueprints.console.members.live_forms import LiveForm, live_dialog
from models.desk import AdjustmentState
from models.members import Member
from services.base.formats import in_words
from services.base.refusals import invalid
from services.desk import adjustments, limits, manual
from services.earning.rewards import Reward
from services.members import lookup

blueprint = access.screen("rewards", "/members/<account_id>/reward")


def manual_reasons() -> dict[str, str]:
    """The options of a choice. Each value is an issuer's id and a reward's, as JSON."""
    codes = {key: code for key, code in g.program.reward_codes.items() if code.manual}
    one_issuer = len({issuer_id for issuer_id, _ in codes}) == 1
    return {
        json.dumps(key): in_words(code.id).capitalize()
        + ("" if one_issuer else f" ({g.program.name_of(key[0])})")
        for key, code in codes.items()
    }


class RewardForm(LiveForm):
    direction = Radios(
        "Change", required=True, options={"add": "Add points", "take": "Take points"}
    )
    points = Whole("Points", required=True, render_kw={"autofocus": True})
    reward_id = Choice("Reason", required=True)
    business_unit = Choice("Business unit", required=True)
    reference = Text("Receipt number", "You are told if it has already earned.")

    def __init__(self, member: Member) -> None:
        super().__init__(member, direction="add")
        self.reward_id.options = manual_reasons()
        self.business_unit.options = by_name(g.program.merchant_ids)

    def wanted(self) -> Reward:
        if self.points.data <= 0:
            raise invalid("points", "Enter a number above zero, and choose Add or Take.")
        issuer_id, reward_id = json.loads(self.reward_id.data)
        points = self.points.data if self.direction.data == "add" else -self.points.data
        return Reward(self.business_unit.data, issuer_id, reward_id, points, self.reference.data)


@blueprint.route("", methods=GET_AND_POST)
@access.serve_members
def issue(account_id: str) -> Page:
    member, program = lookup.get(account_id), g.program
    form = RewardForm(member)

    def act() -> str:
        made = manual.request_reward(
            member.id, form.wanted(), form.note.data, form.key.data, actor()
        )
        points = program.formats.points(abs(made.points))
        if made.state == AdjustmentState.PENDING:
            return f"Sent for approval: {points}. Nothing moves until a manager approves."
        done = f"{'Added' if made.points > 0 else 'Took'} {points}."
        return adjustments.outcome(program, made, done)

    return live_dialog(
        f"Reward or deduction for {member.label}",
        form,
        lambda: manual.check_reward(program, member.id, form.wanted(), actor()),
        act,
        "members/rewards",
        allowance=limits.allowance_of(program, actor()),
    )
