"""A reward to everyone in a member list. It is confirmed, discarded and undone as an import."""

import json
from itertools import islice

from flask import g, render_template, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import actor, go_to
from blueprints.console.kit.fields import Choice, Day, Form, Text, Whole, by_name
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog
from blueprints.console.kit.templating import this_page
from blueprints.console.members.listing import ListForm
from blueprints.console.members.rewards import manual_reasons
from models.imports import Import, ImportState
from services.base.refusals import Reason, Refusal
from services.desk import lists
from services.imports import group_rewards, runs, summaries, undoing, uploads
from services.imports.group_rewards import Gift
from services.reports.exports import Rows

blueprint = access.screen("group_rewards", "/group-rewards")

_SHOWN = 20


class GiftForm(Form):
    name = Text("Name", "What it is for. Only staff see this.", required=True)
    points = Whole("Points for each member", required=True)
    reward_id = Choice("Reason", "Members see its message in their history.", required=True)
    business_unit = Choice("Business unit", required=True)
    expires_on = Day("Last day", "Without one, the points last as long as any others.")

    def __init__(self) -> None:
        super().__init__()
        self.reward_id.options = manual_reasons()
        self.business_unit.options = by_name(g.program.merchant_ids)

    def gift(self) -> Gift:
        issuer_id, reward_id = json.loads(self.reward_id.data)
        last_day = self.expires_on.data and self.expires_on.data.isoformat()
        return Gift(self.business_unit.data, issuer_id, reward_id, self.points.data, last_day)


@blueprint.route("/new", methods=GET_AND_POST)
@access.manage
def draft() -> Page:
    back = this_page("member_list.index")
    if (members := ListForm().members()) is None:
        return go_to(back)
    form, filters = GiftForm(), members.filters

    def act() -> Page:
        group_id = group_rewards.draft(form.name.data, filters, form.gift(), actor())
        return go_to(url_for(".show", group_id=group_id))

    intro = f"{filters.in_words(g.program)}. Nothing is given until you confirm the preview."
    return dialog("Reward these members", form, act, back, button="Preview", intro=intro, once=True)


@blueprint.get("/<int:group_id>")
@access.read_reports
def show(group_id: int) -> Page:
    job = _get(group_id)
    is_previewed = job.state == ImportState.PREVIEWED
    return render_template(
        "imports/group_reward.html",
        job=job,
        gift=group_rewards.gift_of(job),
        whom=group_rewards.filters_of(job).in_words(g.program),
        is_open=uploads.is_open(job),
        recipients=list(islice(group_rewards.recipients(job), _SHOWN)),
        reasons=group_rewards.reasons_left_out(job),
        left_out=list(islice(group_rewards.left_out(job), _SHOWN)),
        notes=[each.sentence for each in summaries.notes(job)],
        twin=group_rewards.twin_of(job) if job.started_at is None else None,
        why_it_waits=lists.why_import_waits(g.program, job, actor()) if is_previewed else None,
        can_be_undone=undoing.can_be_undone(job),
        undo_is_pending=lists.pending_import_undo(job.id) is not None,
        undone=summaries.undo(job),
        leftovers=list(islice(undoing.leftovers(job.id), _SHOWN)) if job.undone_at else [],
    )


@blueprint.get("/<int:group_id>/members")
@access.read_reports
def download(group_id: int) -> Page:
    _get(group_id)

    def rows() -> Rows:
        job = runs.get(group_id)
        yield ["loyalty_id", "first_name", "last_name", "left_out_because"]
        for each in group_rewards.recipients(job):
            yield [each.loyalty_id, each.first_name, each.last_name, None]
        for each, reason in group_rewards.left_out(job):
            yield [each.loyalty_id, each.first_name, each.last_name, reason]

    about = f"Members of group reward {group_id}"
    return slow_work.export(f"group-reward-{group_id}", rows(), about)


def _get(group_id: int) -> Import:
    if not (job := runs.get(group_id)).is_group_reward:
        raise Refusal(Reason.NOT_FOUND, f"There is no group reward {group_id}.")
    return job
