"""What the editor's form does for any kind of rule: a start time, and merging a stale edit."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from flask import g

from blueprints.console.kit.fields import (
    Choice,
    Confirmation,
    Day,
    Form,
    HiddenNumber,
    Text,
    TimeOfDay,
)
from models.program import RuleVersion, Versioned
from services.base import calendar, clock
from services.base.refusals import invalid
from services.rules import merging
from services.rules.lookup import Difference
from services.rules.merging import Fields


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

    @staticmethod
    def values_of(version: RuleVersion) -> Fields:
        raise NotImplementedError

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

    def _base(self, started: list[RuleVersion]) -> RuleVersion | None:
        """The version that was in force, or the proposal being edited if it is approved since."""
        seen = next((each for each in started if each.updated_at == self.seen_at.data), None)
        opened = next((each for each in started if each.number == self.opened_from.data), None)
        return opened if seen and opened and opened.number > seen.number else seen


def _clash(field: Text, theirs: Any, mine: Any) -> Clash:
    as_typed = "" if theirs is None else field.write(theirs)
    return Clash(field, _shown(field, theirs), _shown(field, mine), as_typed)


def _shown(field: Text, value: Any) -> str:
    if value is None:
        return "None"
    if isinstance(field, Choice):
        return str(field.options.get(value, value))
    if isinstance(value, int):
        return str(g.program.formats.number(value))
    return value if isinstance(value, str) else str(field.write(value))
