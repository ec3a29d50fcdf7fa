"""How tiers are earned, with how many members each would have before it is saved."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from flask import g, render_template, request, url_for

from blueprints.console.kit import access, slow_work
from blueprints.console.kit.access import actor
from blueprints.console.kit.choices import CURRENCIES
from blueprints.console.kit.fields import Amount, Choice, EditForm, Form, Radios
from blueprints.console.kit.pages import GET_AND_POST, Page, dialog, done
from blueprints.console.program.settings import submit
from models.base import Document
from models.members import NO_TIER
from services.base import tokens
from services.base.progress import Steps
from services.base.refusals import Refusal
from services.program.settings import Settings
from services.reports import tier_counts
from services.setup import changes, proposals
from services.setup.places import Edit, Place

blueprint = access.screen("program_tiering", "/program")

_PLACE = Place("tiering")
_PERIODS = {"MONTH": "A month", "QUARTER": "A quarter", "YEAR": "A year", "EVER": "All time"}


class TieringForm(EditForm):
    basis = Radios(
        "Tiers go by",
        required=True,
        options={"SPEND": "Money spent", "POINTS": "Points from purchases and qualifying rewards"},
    )
    currency = Choice("Currency", "Only for tiers that go by money.", required=True)
    period = Choice(
        "Added up over",
        "By the calendar. A tier starts at once, and lasts to the end of the next period.",
        required=True,
        options=_PERIODS,
    )

    @staticmethod
    def as_it_stands() -> "TieringForm":
        """With a field for each tier's threshold."""
        program, stored = g.program, g.program.settings.tiering
        fields = {_field_of(tier): Amount(name) for tier, name in _tiers().items()}
        data: Document = {"basis": "SPEND", "period": "YEAR", "currency": program.usual_currency}
        if stored:
            data |= stored.model_dump(exclude_none=True)
            data |= {_field_of(tier): amount for tier, amount in stored.thresholds.items()}
        form: TieringForm = type("TieringForm", (TieringForm,), fields)(data=data)
        form.currency.offer(CURRENCIES)
        return form

    @property
    def thresholds(self) -> list[Amount]:
        return [self[_field_of(tier)] for tier in _tiers()]

    def edit(self) -> Edit:
        stored = _PLACE.read(changes.as_document(g.program.settings), None, None)
        values = self.edited() if stored else self.entered()
        thresholds = dict(stored.get("thresholds", {}))
        for tier in _tiers():
            if _field_of(tier) in values:
                amount: Decimal | None = values.pop(_field_of(tier))
                thresholds[tier] = None if amount is None else f"{amount:f}"
        values["thresholds"] = {tier: amount for tier, amount in thresholds.items() if amount}
        by_spend = (stored | values)["basis"] == "SPEND"
        if not (by_spend and "currency" in stored):
            values["currency"] = self.currency.data if by_spend else None
        return Edit(_PLACE, None, None, values)

    def wanted(self) -> Settings | None:
        """The settings that a save would make. If there are none, the form says why."""
        if not self.validate():
            return None
        document = changes.as_document(g.program.settings)
        self.edit().apply_to(document)
        if not document["tiering"]["thresholds"]:
            self.form_errors.append("Give at least one tier a threshold.")
            return None
        try:
            return changes.check(document, actor()).settings
        except Refusal as refusal:
            refusal.fields = {_field_at(path): why for path, why in refusal.fields.items()}
            self.blame(refusal)
            return None


def _tiers() -> dict[str, str]:
    return {tier: name for tier, name in g.program.tiers.items() if tier != NO_TIER}


def _field_of(tier: str) -> str:
    return f"threshold_{tokens.digest(tier)[:10]}"  # a tier's name may have any character


def _field_at(path: str) -> str:
    _, is_threshold, tier = path.partition("tiering.thresholds.")
    return _field_of(tier) if is_threshold else path.removeprefix("tiering.")


@blueprint.route("/tiering", methods=GET_AND_POST)
@access.manage
def edit() -> Page:
    form, counts = TieringForm.as_it_stands(), None
    if form.is_submitted() and (wanted := form.wanted()):
        if request.form.get("intent") == "count":
            counts = slow_work.result(_count(wanted))
        else:
            try:
                return done(submit(form, form.edit(), "The tiers are saved."), _back())
            except Refusal as refusal:
                form.blame(refusal)
    page = render_template("program/tiering.html", form=form, counts=counts)
    return page, 422 if form.errors else 200


@blueprint.route("/tiering/off", methods=GET_AND_POST)
@access.manage
def turn_off() -> Page:
    form = Form()

    def act() -> str:
        return submit(form, Edit(_PLACE, None, None, None), "Tiers are no longer earned.")

    intro = "Members keep only a tier that was granted. Turning it on again counts all history."
    return dialog(
        "Stop tiers being earned", form, act, _back(), button="Turn off", intro=intro, danger=True
    )


@blueprint.post("/tiering/count")
@access.manage
def count_draft() -> Page:
    form = TieringForm.as_it_stands()
    return _panel(form.wanted(), form=form)


@blueprint.get("/changes/<int:proposal_id>/tiers")
@access.read_reports
def count_proposed(proposal_id: int) -> Page:
    plan = proposals.review(g.program, proposals.get(proposal_id)).plan
    return _panel(plan.settings if plan else None)


def _panel(wanted: Settings | None, **context: Any) -> Page:
    def render() -> Steps[str]:
        counts = (yield from _count(wanted)) if wanted else None
        return render_template("program/tier_counts_panel.html", counts=counts, **context)

    return slow_work.panel(render)


def _count(wanted: Settings) -> Steps[tier_counts.TierCounts]:
    return tier_counts.compare(g.program, replace(g.program, settings=wanted))


def _back() -> str:
    return url_for("program.show", tab="earning")
