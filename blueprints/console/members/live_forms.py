"""A form that shows what it would do while it is typed, so that it needs no page to confirm it.

Sending it acts only if it carries the stamp of what was shown. Otherwise it comes back with that
shown, which is also how it works without JavaScript.
"""

from collections.abc import Callable
from typing import Any

from flask import render_template

from blueprints.console.kit.fields import Hidden, Paragraph
from blueprints.console.kit.pages import Page, dialog
from blueprints.console.members.page import page_of
from blueprints.console.members.purchases import ReviewedForm
from models.members import Member
from services.base import bounds, tokens
from services.base.refusals import Refusal


class LiveForm(ReviewedForm):
    note = Paragraph("Note", "What happened, for whoever takes the next call.")
    shown = Hidden()
    preview: Any = None

    def __init__(self, member: Member, **data: Any) -> None:
        super().__init__(**data)
        self.member = member

    def wanted(self) -> object:
        """What was typed, as far as it decides anything."""
        raise NotImplementedError

    @property
    def stamp(self) -> str:
        return tokens.digest(repr(self.wanted()))[:16]


def live_dialog(
    title: str,
    form: LiveForm,
    preview: Callable[[], object],
    act: Callable[[], str],
    folder: str,
    **context: Any,
) -> Page:
    """`folder` has the templates form.html and shown.html."""

    def show() -> None:
        bounds.optional_text(form.note.data, "note", bounds.MAX_NOTE)
        form.preview = preview()

    def act_if_shown() -> str | None:
        if form.step == "confirm" and form.shown.data == form.stamp:
            return act()
        show()
        return None

    if form.step != "check":
        back, template = page_of(form.member), f"{folder}/form.html"
        return dialog(title, form, act_if_shown, back, template=template, folder=folder, **context)
    try:
        if form.validate():
            show()
    except Refusal as refusal:
        form.blame(refusal)
    return render_template("members/live/check.html", form=form, folder=folder)
