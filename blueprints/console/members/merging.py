"""Finding a member's other account, and merging the two."""

from flask import g, render_template, request, url_for

from blueprints.console.kit import access
from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import Form, Hidden, Paragraph
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, done
from blueprints.console.members.page import page_of
from models.members import Member
from services.base import bounds, tokens
from services.base.database.transactions import snapshot
from services.base.refusals import Reason, Refusal
from services.desk import adjustments, merging
from services.events import activity
from services.members import duplicates, lookup, search

blueprint = access.screen("merging", "/members")

_MOST_CHOICES = 8


class MergeForm(Form):
    leaving = Hidden(required=True)  # the two account ids, as the preview showed them
    kept = Hidden(required=True)
    key = Hidden(required=True)
    note = Paragraph("Note", "Such as how you checked that both are theirs.")


@blueprint.route("/<account_id>/merge", methods=GET_AND_POST)
@access.serve_members
def merge(account_id: str) -> Page:
    """This account is kept. `other` is any text that finds the one to merge into it."""
    member, text, form = lookup.get(account_id), request.args.get("other", "").strip(), MergeForm()
    if form.validate_on_submit():
        try:
            return _merge(form)
        except Refusal as refusal:
            form.blame(refusal)
    choices = _choices(member, text)
    other = choices[0][0] if text and len(choices) == 1 else None
    preview = obstacle = None
    if other:
        activity.record_view(other.id, actor())
        try:
            with snapshot():
                preview = merging.preview(g.program, other, member, actor())
        except Refusal as refusal:
            obstacle = None if form.form_errors else refusal.sentence
    page = render_template(
        "members/merging/merge.html",
        member=member,
        text=text,
        choices=choices,
        other=other,
        preview=preview,
        obstacle=obstacle,
        form=form,
        key=tokens.new_id(),
    )
    return page, 422 if form.errors else 200


def _choices(member: Member, text: str) -> list[tuple[Member, list[str]]]:
    if not text:
        return duplicates.like(member)
    try:
        found = [lookup.by_card_or_account(text, "other")]
    except Refusal:
        found = list(search.find(g.program, text, _MOST_CHOICES + 1).members)
    others = [each for each in found if each is not member][:_MOST_CHOICES]
    return [(each, duplicates.reasons(member, each)) for each in others]


def _merge(form: MergeForm) -> Page:
    leaving, kept = lookup.get(form.leaving.data), lookup.get(form.kept.data)
    if leaving is kept and form.leaving.data != form.kept.data:
        return done("These two accounts are one already.", page_of(kept))
    if (leaving.account_id, kept.account_id) != (form.leaving.data, form.kept.data):
        why = "One of these has just been merged with another account. Compare them again."
        raise Refusal(Reason.INVALID, why)
    said = f"The accounts are merged. Card {leaving.loyalty_id} now finds this member."
    made = merging.request_merge(leaving, kept, form.note.data, form.key.data, actor())
    return done(adjustments.outcome(g.program, made, said), page_of(kept))


@blueprint.get("/duplicates")
@access.manage
def list_duplicates() -> Page:
    way = duplicates.BY_NAME if request.args.get("by") == "name" else duplicates.BY_PHONE
    after = bounds.as_seen(request.args.get("after", ""))[: bounds.MAX_IDENTIFIER]
    pairs, following = duplicates.page(way, after)
    return render_template(
        "members/merging/duplicates.html", way=way, after=after, pairs=pairs, following=following
    )


@blueprint.post("/<account_id>/keep-apart")
@access.manage
def keep_apart(account_id: str) -> Page:
    def act() -> str:
        duplicates.keep_apart(
            lookup.get(account_id), lookup.get(request.args.get("other", "")), actor()
        )
        return "They will not be suggested again."

    place = {name: request.args.get(name) or None for name in ("by", "after")}
    return attempt(act, url_for(".list_duplicates", by=place["by"], after=place["after"]))
