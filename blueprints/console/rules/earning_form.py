"""An earning rule's form, and the usual offers that it can start from."""

from dataclasses import asdict, replace
from datetime import date, datetime, time
from typing import Any, Self

from flask import g
from werkzeug.datastructures import MultiDict

from blueprints.console.kit.choices import CURRENCIES
from blueprints.console.kit.fields import (
    Amount,
    Checkboxes,
    Choice,
    Day,
    Names,
    Text,
    TimeOfDay,
    Whole,
    by_name,
    named,
    read_id,
)
from blueprints.console.rules import offers
from blueprints.console.rules.basket_form import BasketForm
from blueprints.console.rules.version_form import VersionForm
from models.program import EarningRuleVersion, RuleStatus, Versioned
from services.base import calendar, clock
from services.base.refusals import invalid
from services.program.earning_terms import PERIODS, EarningTerms
from services.rules import earning_warnings
from services.rules.earning_validation import KEYS, KEYS_OF_KIND, EarningDraft
from services.rules.earning_words import DAY_NAMES, KIND_NAMES
from services.rules.families import EARNING
from services.rules.merging import Fields

_LIST = "With commas or line breaks between."
_TICKED = ("business_units", "issuers", "tiers", "days")


class _Clock(TimeOfDay):
    """It keeps any seconds that the program file gave."""

    def read(self, typed: str) -> time:
        clock_time, _, seconds = typed.strip().rpartition(":")
        if ":" in clock_time and len(seconds) == 2 and "00" <= seconds < "60" and seconds.isdigit():
            return super().read(clock_time).replace(second=int(seconds))
        return super().read(typed)

    def write(self, value: time) -> str:
        return value.isoformat("seconds" if value.second else "minutes")


class EarningForm(VersionForm):
    family = EARNING
    warnings = staticmethod(earning_warnings.before_saving)

    name = Text("Name", "Receipts show it.", required=True)
    status = Choice("Status", required=True, options=named(RuleStatus))
    kind = Choice("Kind", required=True, options=KIND_NAMES)
    currency = Choice("Currency", "It pays only on purchases in this.", required=True)
    points = Whole("Points")
    per = Amount("For each", "An amount of money, or a number of units.")
    multiplier = Amount("Multiplier", "2 doubles the base points.")
    categories = Names("Categories", f"{_LIST} With no categories or skus, every line counts.")
    skus = Names("Skus")
    except_categories = Names("Except categories")
    except_skus = Names("Except skus")
    minimum_spend = Amount("Minimum spend", "On the lines that count.")
    starts = Day("Starts on")
    starts_clock = _Clock("Starts at", "Empty means as that day begins.")
    ends = Day("Ends on")
    ends_clock = _Clock("Ends at", "Empty means as that day ends.")
    days = Checkboxes("Only on", options=DAY_NAMES)
    hours = Text("Only during", "Such as 16:00-18:00. It may cross midnight.")
    business_units = Checkboxes("Only at")
    issuers = Checkboxes("Only from")
    tiers = Checkboxes("Only for the tiers")
    stores = Names("Stores")
    channels = Names("Channels")
    max_points = Whole("Cap per purchase", "In points.")
    group = Text("Group", "Of the rules in one group, only the best pays.")
    times = Whole("Purchases per member", "The most that it pays on.")
    every = Choice(
        "Counted",
        required=True,
        options={each: f"Each {each.lower()}" for each in PERIODS} | {"EVER": "For ever"},
    )

    def __init__(self, values: Fields, starts_at: int | None = None) -> None:
        super().__init__(values, starts_at)
        program = g.program
        self.starts_at.label.text = "The change applies from"
        self.currency.offer(CURRENCIES)
        self.business_units.offer(by_name(program.merchant_ids))
        self.issuers.offer(by_name(each.id for each in program.settings.issuers))
        self.tiers.offer(program.tiers, program.tier_name)

    @classmethod
    def for_new_rule(cls, wanted: MultiDict[str, str]) -> Self:
        now, zone = clock.now(), g.program.zone
        today, cloned = calendar.day_of(now, zone), wanted.get("clone", type=read_id)
        terms = next((r.terms for r in g.program.earning.at(now) if r.rule_id == cloned), None)
        if terms is None:
            terms = offers.terms_of(g.program, wanted.get("offer"), today)
        starts, ends = terms.window(zone)
        # A first version reaches back for ever, so it needs a start to stay out of the past.
        terms = replace(
            terms,
            starts=terms.starts if starts > now else today,
            ends=terms.ends if ends > now else None,
        )
        form = cls(_as_fields(terms))
        form.starts.description = "With no day, it also pays on past purchases that are imported."
        return form

    @classmethod
    def as_sent(cls, rule: Versioned | None) -> Self:
        stored = cls.values_of(rule.version_at(clock.now())) if rule else {}
        form = cls({key: value for key, value in stored.items() if key in _TICKED})
        if not form.name.data and not form.name.process_errors:  # only a save needs one
            form.name.put("Unnamed")
        return form

    @staticmethod
    def values_of(version: EarningRuleVersion) -> Fields:
        return _as_fields(EARNING.terms_of(version))

    def draft(self) -> EarningDraft:
        draft = {key: self[key].data for key in KEYS}
        draft |= {key: self[key].data or None for key in _TICKED}
        draft |= {key: self._bound(key) for key in ("starts", "ends")}
        return draft | dict.fromkeys(self._hidden())

    def validate(self, extra_validators: Any = None) -> bool:
        """A field that its kind hides may hold anything."""
        for key in self._hidden():
            self[key].process_errors = []
        return bool(super().validate(extra_validators))

    def beside(self, rule: Versioned | None, terms: EarningTerms | None) -> dict[str, Any]:
        basket = BasketForm(terms)
        trial = basket.tried(self.id_of(rule), terms)
        return {"basket": basket, "trial": trial, "offers": offers.NAMES}

    def _hidden(self) -> set[str]:
        return {"points", "per", "multiplier"} - {*KEYS_OF_KIND.get(self.kind.data, ())}

    def _bound(self, key: str) -> date | datetime | None:
        day: date | None = self[key].data
        at = self[f"{key}_clock"].data or self[key].time_given()
        if day is None and at is not None and not self[key].errors:
            raise invalid(key, "Choose the day too, or clear the time.")
        return day if day is None or at is None else datetime.combine(day, at)


def _as_fields(terms: EarningTerms) -> dict[str, Any]:
    values = asdict(terms)
    for key, value in asdict(terms).items():
        if isinstance(value, tuple):
            values[key] = sorted(value) if key in _TICKED else list(value) or None
        elif key in ("starts", "ends"):
            has_time = isinstance(value, datetime)
            values[key] = value.date() if has_time else value
            values[f"{key}_clock"] = value.time() if has_time else None
    return values
