"""Uploading a list, previewing it, and watching it go in."""

from dataclasses import asdict

from flask import g, render_template, request, url_for
from flask_wtf.file import FileField

from blueprints.console.kit import access, pages
from blueprints.console.kit.access import Access, actor, go_to
from blueprints.console.kit.fields import Choice, Form, Radios, Switch, Text, named
from blueprints.console.kit.pages import GET_AND_POST, Page, attempt, dialog
from models.imports import ImportKind
from services.base import bounds
from services.base.actors import Permission
from services.base.refusals import invalid
from services.desk import limits
from services.imports import runs, uploads
from services.imports.staging import Options

blueprint = access.screen("imports", "/imports")

_PROBLEMS_SHOWN = 100
_FORM_OVERHEAD = 64 * 1024


class Upload(FileField):  # type: ignore[misc]
    kind = "file"


class OptionsForm(Form):
    date_order = Choice(
        "Dates like 03/04/2026",
        options={
            "": "Go by the other dates",
            "dmy": "Day first: 3 April",
            "mdy": "Month first: March 4",
        },
    )
    batch = Text("Batch name", "Credits rows that have no reference again, on purpose.")
    update_status = Switch(
        "Update statuses of known members",
        "Account status, card status and fraud block. An old list could revive a stolen card.",
    )
    encoding = Text("Encoding", "Only if the accents look wrong. Such as cp1250 or shift_jis.")

    def options(self) -> Options:
        chosen = {name: self[name].data for name in asdict(Options()) if name in self}
        chosen["batch"] = bounds.optional_text(chosen.get("batch"), "batch")
        chosen["encoding"] = bounds.optional_text(chosen["encoding"], "encoding")
        return Options(**chosen)


class UploadForm(Form):
    kind = Radios("The list holds", required=True, options=named(ImportKind))
    file = Upload("File", description="CSV or .xlsx, up to 200 MB. You will see a preview first.")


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


@blueprint.get("/templates/<any(members, rewards):kind>")
@access.read_reports
def template(kind: str) -> Page:
    return pages.download(f"{kind}-template", [runs.COLUMNS[kind]])


@blueprint.get("/<int:import_id>")
@access.read_reports
def show(import_id: int) -> Page:
    job, allowance = runs.get(import_id), limits.allowance_of(g.program, actor())
    sample = job.sample["rows"] if job.sample else []
    return render_template(
        "imports/show.html",
        job=job,
        is_open=uploads.is_open(job),
        columns=[name for name in runs.COLUMNS[job.kind] if any(name in row for row in sample)],
        problems=uploads.problems(import_id, _PROBLEMS_SHOWN),
        shortfall=allowance.shortfall(g.program, job.gross_points, job.largest),
    )


@blueprint.get("/<int:import_id>/progress")
@Access(Permission.READ_REPORTS, polled=True)
def progress(import_id: int) -> Page:
    job = runs.get(import_id)
    if job.state != request.args.get("state"):
        return go_to(url_for(".show", import_id=import_id))
    return render_template("imports/progress.html", job=job)


@blueprint.route("/<int:import_id>/options", methods=GET_AND_POST)
@access.manage
def set_options(import_id: int) -> Page:
    job, back = runs.get(import_id), url_for(".show", import_id=import_id)
    form = OptionsForm(data=asdict(uploads.options_of(job)))
    for name in ("date_order", "batch") if job.kind == ImportKind.MEMBERS else ("update_status",):
        del form[name]

    def act() -> Page:
        uploads.check_again(import_id, form.options())
        return go_to(back)

    return dialog("How to read this list", form, act, back, button="Check again")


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
