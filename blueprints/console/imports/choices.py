"""The preview's form: how each column is read, and the command's other flags."""

from dataclasses import replace
from typing import Any, NamedTuple

from flask import g
from wtforms import Field

from blueprints.console.kit.fields import Choice, Form, Hidden, Switch, Text, as_is, named
from models.imports import Import, ImportKind
from services.base import bounds, tokens
from services.base.formats import in_words
from services.base.refusals import Reason, Refusal
from services.imports.kinds import KINDS
from services.imports.options import Options

_IGNORED = "-"
_PLAIN = ("sheet", "round", "decimal_mark", "date_order", "batch", "update_status", "encoding")
_OF_ONE_ROW = ("type", "household_role")
_NOT_FOR: dict[str, tuple[str, ...]] = {
    ImportKind.MEMBERS: ("batch",),
    ImportKind.REWARDS: ("update_status",),
    ImportKind.PURCHASES: ("batch", "update_status", "round"),
}


class ColumnChoice(NamedTuple):
    label: str
    values: list[str]
    field: Field


class ValueChoice(NamedTuple):
    column: str
    theirs: str
    field: Field


class _PlainChoices(Form):
    shown = Hidden()  # which columns and values the other fields are about
    sheet = Choice("Sheet")
    round = Choice(
        "Fractions of a point",
        options={"": "Do not accept them", "down": "Round down", "nearest": "Round to the nearest"},
    )
    decimal_mark = Choice(
        "Numbers like 1.500",
        options={
            "": "Go by the other numbers",
            "comma": "Thousands: 1500",
            "point": "Decimals: 1.5",
        },
    )
    date_order = Choice(
        "Dates like 03/04/26",
        options={
            "": "Go by the other dates",
            "dmy": "Day first: 3 April",
            "mdy": "Month first: March 4",
            "ymd": "Year first: 2003",
        },
    )
    batch = Text("Batch name", "Credits rows that have no reference again, on purpose.")
    encoding = Text("Encoding", "Only if the accents look wrong. Such as cp1250 or shift_jis.")
    update_status = Switch(
        "Update statuses of known members",
        "Account status, card status and fraud block, and what staff set by hand. "
        "An old list could revive a stolen card.",
    )


class Choices:
    """The fields depend on the file, so each import gets a form class of its own."""

    def __init__(self, job: Import) -> None:
        self._options = chosen = Options.stored(job.options)
        kind, reading, sample = KINDS[job.kind], job.reading or {}, job.sample or {}
        ours = {name: each.values for name, each in kind.choices(g.program).items()}
        self._sheet = reading.get("sheet")
        self._read_as = {
            place: (label, name or "")
            for place, (label, name) in enumerate(
                zip(reading.get("labels", ()), reading.get("read_as", ()), strict=True)
            )
            if label
        }
        self._doubtful = sample.get("doubtful", ())
        fields: dict[str, Any] = {}
        data: dict[str, Any] = {name: getattr(chosen, name) for name in _PLAIN}

        def add(name: str, label: str, options: dict[str, str], value: str | None) -> None:
            fields[name], data[name] = Choice(label, options=options), value

        columns = {_IGNORED: "Ignore it"} | named(kind.columns.names)
        for place, (label, name) in self._read_as.items():
            if label in self._doubtful:
                add(f"column_{place}", label, {"": "Choose…"} | columns, None)
            else:
                add(f"column_{place}", label, columns, name or _IGNORED)
        read = {name for _, name in self._read_as.values()}
        lacking = [name for name in ours if name not in read and name not in _OF_ONE_ROW and read]
        for name in lacking:
            options = {"": "None" if name in kind.columns.required else "Leave it as it is"}
            add(
                f"set_{name}",
                in_words(name).capitalize(),
                options | _labels(name, ours[name]),
                chosen.constants.get(name),
            )
        pairs = [(column, each) for column, found in chosen.values.items() for each in found]
        pairs += [
            (column, each)
            for column, found in sorted(sample.get("unknown", {}).items())
            for each in found
        ]
        pairs = [pair for pair in dict.fromkeys(pairs) if pair[0] in ours]
        for number, (column, theirs) in enumerate(pairs):
            options = {"": "Not translated"} | _labels(column, ours[column])
            add(f"value_{number}", theirs, options, chosen.values.get(column, {}).get(theirs))

        self._shown = tokens.digest(repr([self._sheet, self._read_as, pairs]))[:16]
        data |= {"shown": self._shown, "sheet": self._sheet}
        self.form: Any = type("ChoicesForm", (_PlainChoices,), fields)(data=data)
        self.form.sheet.options = as_is(sample.get("sheets", ()))
        if len(self.form.sheet.options) < 2:
            del self.form["sheet"]
        for name in _NOT_FOR[job.kind]:
            del self.form[name]
        values = sample.get("values") or [[] for _ in reading.get("labels", ())]
        self.columns = [
            ColumnChoice(label, values[place], self.form[f"column_{place}"])
            for place, (label, _) in self._read_as.items()
        ]
        self.constants = [self.form[f"set_{name}"] for name in lacking]
        self.values = [ValueChoice(*pair, self.form[f"value_{n}"]) for n, pair in enumerate(pairs)]
        self.others = [self.form[name] for name in _PLAIN[1:] if name in self.form]

    def chosen(self) -> Options:
        """Only what differs from the reading on show is kept, so that the command stays short."""
        form = self.form
        if form.shown.data != self._shown:
            raise Refusal(Reason.INVALID, "The list was checked again meanwhile. Choose again.")
        plain = {name: form[name].data for name in _PLAIN if name in form}
        for name in {"batch", "encoding"} & plain.keys():
            plain[name] = bounds.optional_text(plain[name], name)
        if plain.get("sheet", self._sheet) != self._sheet:
            return Options(**plain)  # the other choices were about the old sheet
        plain["sheet"] = self._options.sheet
        values: dict[str, dict[str, str]] = {}
        for column, theirs, field in (each for each in self.values if each.field.data):
            values.setdefault(column, {})[theirs] = field.data
        columns = self._chosen_columns()
        constants = {
            name: field.data
            for field in self.constants
            if field.data and (name := field.name.removeprefix("set_")) not in columns.values()
        }
        return replace(self._options, **plain, columns=columns, constants=constants, values=values)

    def _chosen_columns(self) -> dict[str, str]:
        columns = {}
        for (label, before), (_, _, field) in zip(
            self._read_as.values(), self.columns, strict=True
        ):
            now = "" if field.data == _IGNORED else field.data or before
            is_doubtful = label in self._doubtful
            if field.data is None and is_doubtful:
                continue
            if now != before or is_doubtful or label in self._options.columns:
                columns[label] = now
        return columns


def _labels(column: str, values: list[str]) -> dict[str, str]:
    if column == "tier":
        return {tier: g.program.tier_name(tier) for tier in values}
    return as_is(values) if column.endswith(("_id", "_unit", "currency")) else named(values)
