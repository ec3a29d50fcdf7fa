"""What the editor's form does for any kind of rule: a start time, and merging a stale edit."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, ClassVar, NamedTuple, Self

from flask import g
from werkzeug.datastructures import MultiDict

from blueprints.console.kit.access import actor
from blueprints.console.kit.fields import (
    Checkboxes,
    Choice,
    Confirmation,
    Day,
    Form,
    HiddenNumber,
    Text,
    TimeOfDay,
)
from models.program import Version, Versioned
from services.base import calendar, clock
from services.base.refusals import Reason, Refusal, invalid
from services.program.current import Program
from services.reports.impact import NEW_RULE
from services.rules import editing, lookup, merging
from services.rules.families import AnyDraft, Family
from services.rules.lookup import Difference
from services.rules.merging import Fields

# The banner above the form explains these, and offers a way on.
SHOWN_IN_BANNER = (Reason.RULE_LOCKED, Reason.RULE_STALE)


class Clash(NamedTuple):
    field: Text
    theirs: str
    mine: str
    theirs_as_typed: str


@dataclass(frozen=True)
class Meanwhile:
    """What was saved while a form was open, beside what was typed into it."""

    authors: list[str]
    theirs: list[Difference]
    mine: list[Difference]
    clashes: list[Clash]


class VersionForm(Form):
    """A kind of rule adds a field for each of its terms, and says how to read a version's."""

    family: ClassVar[Family]

    starts_at = Day("Starts")
    starts_time = TimeOfDay("At", "Empty means the start of that day.")
    seen_at = HiddenNumber()  # the `updated_at` of the version in force when the form opened
    opened_from = HiddenNumber()  # the number of the version that filled it in
    reason = Text("Reason for taking over")
    confirm = Confirmation("I have checked this, and want to go ahead")

    def __init__(self, values: Fields, starts_at: int | None = None) -> None:
        if starts_at:
            moment = calendar.to_datetime(starts_at, g.program.zone)
            values = {**values, "starts_at": moment.date(), "starts_time": moment.time()}
        super().__init__(data=values)
        self.starts_at.description = f"Empty means at once. The zone is {g.program.zone.key}."

    @classmethod
    def for_new_rule(cls, wanted: MultiDict[str, str]) -> Self:
        raise NotImplementedError

    @classmethod
    def as_sent(cls, rule: Versioned | None) -> Self:
        """For a check of the editor's fields, while they are being typed."""
        return cls({})

    @staticmethod
    def values_of(version: Any) -> Fields:
        raise NotImplementedError

    @staticmethod
    def warnings(program: Program, rule_id: int, terms: Any) -> list[str]:
        """What someone must confirm before saving these terms."""
        raise NotImplementedError

    @staticmethod
    def id_of(rule: Versioned | None) -> int:
        return rule.id if rule else NEW_RULE

    def draft(self) -> AnyDraft:
        raise NotImplementedError

    def beside(self, rule: Versioned | None, terms: Any) -> dict[str, Any]:
        """Anything else that its editor's page shows."""
        return {}

    def check(self, rule: Versioned | None) -> Any:
        """Marks every problem that a save would meet. Returns the terms if they are valid."""
        readable, terms = self.validate(), None
        try:
            # The terms are kept even if a lock refuses the save.
            terms = self.family.validate(g.program, self.draft(), rule and lookup.terms_now(rule))
            editing.check(g.program, rule, self.draft(), actor(), starts_at=self.start())
        except Refusal as refusal:
            if refusal.reason not in SHOWN_IN_BANNER:
                self.blame(refusal)
        if not (readable and terms):
            return None
        self.confirm.warn(self.warnings(g.program, self.id_of(rule), terms))
        return terms

    def start(self) -> int | None:
        """When the change binds, or None for at once. A day with no time starts at midnight."""
        day, zone = self.starts_at.data, g.program.zone
        at = self.starts_time.data or self.starts_at.time_given()
        if day is None:
            if at is not None:
                raise invalid("starts_at", "Choose the day too, or clear the time.")
            return None
        if at is not None:
            instant = calendar.to_instant(datetime.combine(day, at, zone))
            if calendar.to_datetime(instant, zone).time() != at:
                why = "The clocks go forward then, so that time does not exist."
                raise invalid("starts_at", why)
            return instant
        if day == calendar.day_of(clock.now(), zone):
            raise invalid("starts_at", "Today has begun. Add a later time, or leave this empty.")
        return calendar.start_of(day, zone)

    def catch_up(self, rule: Versioned) -> Meanwhile | None:
        """Take in the fields that only others changed. Where both did, what was typed stays."""
        now = clock.now()
        current = rule.version_at(now)
        if self.seen_at.data in (None, current.updated_at):
            return None
        started = [each for each in rule.versions if each.has_started(now)]
        base = self._base(started)
        old, new = self.values_of(base) if base else None, self.values_of(current)
        typed = {name: self[name].value_or_text for name in new}
        merge = merging.merge(old, typed, new)

        def changes(names: list[str], to: Fields) -> list[Difference]:
            return [
                Difference(field.label.text, _shown(field, old[name]), _shown(field, to[name]))
                for name, field in ((name, self[name]) for name in names)
                if old
            ]

        later = [each for each in started if each.number > base.number] if base else [current]
        meanwhile = Meanwhile(
            list(dict.fromkeys(each.author.username for each in later if each.author)),
            changes(merge.theirs, new),
            changes(merge.mine, typed),
            [_clash(self[name], new[name], typed[name]) for name in merge.clashes],
        )
        for name in merge.theirs:
            self[name].put(new[name])
        self.seen_at.put(current.updated_at)
        self.opened_from.put(current.number)
        return meanwhile if merge.theirs or merge.clashes else None

    def _base(self, started: list[Version]) -> Version | None:
        """The version that was in force, or the proposal being edited if it is approved since."""
        seen = next((each for each in started if each.updated_at == self.seen_at.data), None)
        opened = next((each for each in started if each.number == self.opened_from.data), None)
        return opened if seen and opened and opened.number > seen.number else seen


def _clash(field: Text, theirs: Any, mine: Any) -> Clash:
    write = "\n".join if isinstance(field, Checkboxes) else field.write
    as_typed = "" if theirs is None else write(theirs)
    return Clash(field, _shown(field, theirs), _shown(field, mine), as_typed)


def _shown(field: Text, value: Any) -> str:
    if value is None or value == []:
        return "None"
    if isinstance(field, Checkboxes):
        return ", ".join(field.options.get(each, each) for each in value)
    if isinstance(field, Choice):
        return str(field.options.get(value, value))
    if isinstance(value, date):
        return str(g.program.formats.day(value))
    if isinstance(value, int):
        return str(g.program.formats.number(value))
    return value if isinstance(value, str) else str(field.write(value))
