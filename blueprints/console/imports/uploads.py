"""Uploading a list, previewing it, and watching it go in."""

import shlex
from itertools import islice

from flask import g, render_template, request, url_for
from flask_wtf.file import FileField

from blueprints.console.imports.choices import Choices
from blueprints.console.kit import access, pages
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import Form, Hidden, Radios, ReasonForm, named
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from models.imports import Import, ImportKind, ImportState
from services.base import bounds, tokens
from services.base.actors import Permission
from services.base.refusals import Refusal, invalid
from services.desk import lists
from services.imports import runs, summaries, undoing, uploads
from services.imports.kinds import KINDS
from services.imports.options import Options

blueprint = access.screen("imports", "/imports")

_PROBLEMS_SHOWN = 100
_FORM_OVERHEAD = 64 * 1024


class Upload(FileField):  # type: ignore[misc]
    kind = "file"


class UploadForm(Form):
    kind = Radios("The list holds", required=True, options=named(ImportKind))
    file = Upload("File", description="CSV or a workbook, up to 200 MB, as it was exported.")


class UndoForm(ReasonForm):
    key = Hidden(required=True)  # makes a form that is sent twice harmless


@blueprint.get("")
@access.read_reports
def index() -> Page:
    return render_template("imports/index.html", page=uploads.history(pages.before()))


@blueprint.route("/new", methods=GET_AND_POST)
@Access(Permission.MANAGE, max_bytes=bounds.MAX_FILE_BYTES + _FORM_OVERHEAD)
def upload() -> Page:
    form = UploadForm(kind=ImportKind.MEMBERS)

    def act() -> Page:
        if not (file := form.file.data):
            raise invalid("file", "Choose a file.")
        import_id = uploads.upload(form.kind.data, file.filename, file.stream, Options(), actor())
        return go_to(url_for(".show", import_id=import_id))

    return dialog(
        "Import a list",
        form,
        act,
        url_for(".index"),
        template="imports/upload.html",
        button="Upload and preview",
        once=True,
        max_bytes=bounds.MAX_FILE_BYTES,
    )


@blueprint.get("/templates/<any(members, rewards, purchases):kind>")
@access.read_reports
def template(kind: str) -> Page:
    return pages.download(f"{kind}-template", [KINDS[kind].template])


@blueprint.get("/<int:import_id>")
@access.read_reports
def show(import_id: int) -> Page:
    if (job := runs.get(import_id)).is_group_reward:
        return go_to(url_for("group_rewards.show", group_id=import_id))
    return _page(job, Choices(job))


def _page(job: Import, choices: Choices) -> str:
    sample, chosen = job.sample or {}, Options.stored(job.options)
    rows, is_previewed = sample.get("rows", []), job.state == ImportState.PREVIEWED
    counted = (*summaries.warnings(job, sample.get("unknown", {})), *summaries.notes(job))
    name = shlex.quote(job.file_name or "FILE")
    return render_template(
        "imports/show.html",
        job=job,
        is_open=uploads.is_open(job),
        choices=choices,
        columns=[name for name in KINDS[job.kind].columns.names if any(name in r for r in rows)],
        problems=uploads.problems(job.id, _PROBLEMS_SHOWN),
        counted=[each.sentence for each in counted],
        totals=summaries.totals(job),
        command=" ".join(["pointdesk import", job.kind, name, *chosen.flags()]),
        why_it_waits=lists.why_import_waits(g.program, job, actor()) if is_previewed else None,
        can_be_undone=undoing.can_be_undone(job),
        undo_is_pending=lists.pending_import_undo(job.id) is not None,
        undone=summaries.undo(job),
        leftovers=list(islice(undoing.leftovers(job.id), _PROBLEMS_SHOWN)) if job.undone_at else [],
    )


@blueprint.get("/<int:import_id>/progress")
@Access(Permission.READ_REPORTS, polled=True)
def progress(import_id: int) -> Page:
    job = runs.get(import_id)
    if job.state != request.args.get("state"):
        return go_to(url_for(".show", import_id=import_id))
    return render_template("imports/progress.html", job=job)


@blueprint.post("/<int:import_id>/options")
@access.manage
def set_options(import_id: int) -> Page:
    if (job := runs.get(import_id)).is_group_reward:
        return show(import_id)
    choices = Choices(job)
    if choices.form.validate():
        try:
            uploads.check_again(import_id, choices.chosen())
            return go_to(url_for(".show", import_id=import_id))
        except Refusal as refusal:
            choices.form.blame(refusal)
    return _page(job, choices), 422


@blueprint.route("/<int:import_id>/undo", methods=GET_AND_POST)
@access.manage
def undo(import_id: int) -> Page:
    job, back = runs.get(import_id), url_for(".show", import_id=import_id)
    form = UndoForm(key=tokens.new_secret())
    what = "group reward" if job.is_group_reward else "import"
    intro, waits = f"This {what} has not ended, or is already undone.", None
    if undoing.can_be_undone(job):
        size = undoing.size_of(job)
        waits = lists.why_undo_waits(g.program, job, size.points, size.largest, actor())
        most = g.program.formats.points(size.points)
        intro = (
            f"This takes back up to {most}. Points that are spent or held stay."
            if job.is_group_reward
            else f"This moves up to {most}. It voids what the list credited, and gives back what "
            "it took. Points that are spent or held stay, and so do members and their details."
        )
        intro += f" {waits} It will wait for approval." if waits else ""

    def act() -> str:
        has_begun = undoing.request(import_id, form.reason.data, form.key.data, actor())
        return f"The {what} is being undone." if has_begun else "The undo awaits approval."

    button = "Send for approval" if waits else f"Undo the {what}"
    return dialog(f"Undo this {what}", form, act, back, button=button, intro=intro, danger=True)


@blueprint.post("/<int:import_id>/confirm")
@access.manage
def confirm(import_id: int) -> Page:
    def act() -> str:
        uploads.confirm(import_id, actor())
        return "The list is confirmed."

    return attempt(act, url_for(".show", import_id=import_id))


@blueprint.post("/<int:import_id>/discard")
@access.manage
def discard(import_id: int) -> Page:
    def act() -> str:
        uploads.discard(import_id, actor())
        return "The list is discarded. Nothing changed."

    return attempt(act, url_for(".index"))


@blueprint.get("/<int:import_id>/rejects")
@access.read_reports
def rejects(import_id: int) -> Page:
    job = runs.get(import_id)
    return pages.download(f"{job.kind}-{job.id}-rejected", uploads.rejects_file(job))
