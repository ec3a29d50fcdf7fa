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
from services.base import tokens
from services.base.refusals import Refusal


class LiveForm(ReviewedForm):
    note = Paragraph("Note", "What happened, for whoever takes the next call.")
    shown = Hidden()
    preview: Any = None

    def __init__(self, member: Member) -> None:
        super().__init__()
        self.member = member

    def wanted(self) -> object:
        """What was typed, as far as it decides anything."""
        raise NotImplementedError

    @property
    def stamp(self) -> str:
        return tokens.digest(repr(self.wanted()))[:16]


def live_dialog(
    title: str, form: LiveForm, preview: Callable[[], object], act: Callable[[], str], folder: str
) -> Page:
    """`folder` has the templates form.html and shown.html."""

    def show_or_act() -> str | None:
        if form.step == "confirm" and form.shown.data == form.stamp:
            return act()
        form.preview = preview()
        return None

    if form.step != "check":
        back = page_of(form.member)
        return dialog(title, form, show_or_act, back, template=f"{folder}/form.html", folder=folder)
    try:
        form.preview = preview() if form.validate() else None
    except Refusal as refusal:
        form.blame(refusal)
    return render_template("members/live/check.html", form=form, folder=folder)
