"""What the screens share: form dialogs, paging and downloads."""

import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from flask import Response, flash, render_template, request, send_file, stream_with_context
from flask.typing import ResponseReturnValue

from blueprints.console.kit.access import go_to
from blueprints.console.kit.fields import Form, read_id
from services.access import throttle
from services.base import spreadsheets, tokens
from services.base.refusals import Refusal

Page = ResponseReturnValue
GET_AND_POST = ("GET", "POST")


def done(message: str, url: str) -> Response:
    flash(message, "success")
    return go_to(url)


def attempt(act: Callable[[], str], url: str) -> Response:
    """For a button with no form around it: go to `url`, and say how it went."""
    try:
        return done(act(), url)
    except Refusal as refusal:
        flash(refusal.sentence, "danger")
        return go_to(url)


def dialog(
    title: str,
    form: Form,
    act: Callable[[], Page | str | None],
    back: str,
    *,
    template: str = "components/dialog.html",
    button: str = "Save",
    intro: str = "",
    danger: bool = False,
    once: bool = False,
    **context: Any,
) -> Page:
    """A form: in a dialog over the page with htmx, and a page of its own without.

    `act` runs on a valid POST. It returns a sentence for the page `back`, or a response of its
    own, or None to show the form again. A refusal shows beside its field. `once` is for an act
    that a double click or a refresh must not repeat.
    """
    if form.validate_on_submit():
        try:
            with throttle.only_once(request.form.get("once", "")) if once else nullcontext():
                outcome = act()
            if outcome is not None:
                return done(outcome, back) if isinstance(outcome, str) else outcome
        except Refusal as refusal:
            form.blame(refusal)
    page = render_template(
        template,
        title=title,
        form=form,
        back=back,
        button=button,
        intro=intro,
        danger=danger,
        once=tokens.new_secret() if once else None,
        **context,
    )
    return page, 422 if form.errors else 200


def show_once(title: str, intro: str, secrets: dict[str, str], back: str) -> Response:
    """Secrets go straight into the answer, never through a cookie or an address."""
    page = render_template(
        "components/secrets.html", title=title, intro=intro, secrets=secrets, back=back
    )
    return Response(page)


def before() -> int | None:
    """Where a list's page starts."""
    return request.args.get("before", type=read_id)


def download(name: str, rows: spreadsheets.Rows) -> Response:
    """CSV, streamed; or with `?format=xlsx`, a workbook."""
    if request.args.get("format") == "xlsx":
        file = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
        spreadsheets.write_workbook(rows, file)
        file.seek(0)
        response = send_file(file, as_attachment=True, download_name=f"{name}.xlsx")
        response.headers["Cache-Control"] = "no-store"
        return response
    chunks = spreadsheets.csv_chunks(rows, for_excel=True)
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(stream_with_context(chunks), headers=headers, mimetype="text/csv")
