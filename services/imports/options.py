"""How someone chose to have a list read: the command's flags, and the preview's choices."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from services.base import bounds
from services.base.refusals import invalid

DateOrder = Literal["dmy", "mdy", "ymd"]
Rounding = Literal["down", "nearest"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Options:
    date_order: DateOrder | None = None
    batch: str | None = None
    update_status: bool = False
    encoding: str | None = None
    sheet: str | None = None
    round: Rounding | None = None
    decimal_mark: DecimalMark | None = None
    columns: dict[str, str] = field(default_factory=dict)  # ours by their heading; "" ignores it
    constants: dict[str, str] = field(default_factory=dict)  # every row's value, by our column
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # ours by theirs, by column

    @classmethod
    def stored(cls, document: Mapping[str, Any]) -> Self:
        return cls(**{f.name: document[f.name] for f in fields(cls) if f.name in document})

    def flags(self) -> list[str]:
        """As a shell would take them."""
        plain = ("sheet", "round", "decimal_mark", "date_order", "encoding", "batch")
        return [
            *(column_flag(heading, ours) for heading, ours in self.columns.items()),
            *(flag("set", f"{column}={value}") for column, value in self.constants.items()),
            *(
                flag("value", f"{column}:{theirs}={ours}")
                for column, translations in self.values.items()
                for theirs, ours in translations.items()
            ),
            *(flag(name, value) for name in plain if (value := getattr(self, name))),
            *(["--update-status"] if self.update_status else []),
        ]


def flag(name: str, value: str) -> str:
    return f"--{name.replace('_', '-')} {shlex.quote(value)}"


def column_flag(heading: str, column: str) -> str:
    """Always quoted, so that it reads the same in every message."""
    quoted = f"{heading}={column}".replace("'", "'\\''")
    return f"--column '{quoted}'"


def read_columns(flags: Iterable[str]) -> dict[str, str]:
    form = "--column 'HEADING=column'"
    return _one_each((_halves(each, each.rpartition("="), form) for each in flags), "--column")


def read_constants(flags: Iterable[str]) -> dict[str, str]:
    form = "--set column=VALUE"
    pairs = (_halves(each, each.partition("="), form, needs_right=True) for each in flags)
    return _one_each(pairs, "--set")


def read_values(flags: Iterable[str]) -> dict[str, dict[str, str]]:
    form = "--value 'column:THEIRS=OURS'"
    pairs: dict[str, list[tuple[str, str]]] = {}
    for each in flags:
        column, rest = _halves(each, each.partition(":"), form)
        pair = _halves(each, rest.rpartition("="), form, needs_right=True)
        pairs.setdefault(column, []).append(pair)
    return {column: _one_each(found, "--value") for column, found in pairs.items()}


def _halves(
    whole: str, parts: tuple[str, str, str], form: str, *, needs_right: bool = False
) -> tuple[str, str]:
    bounds.optional_text(whole, "flag", bounds.MAX_NOTE)
    left, sign, right = (part.strip() for part in parts)
    if not (left and sign) or (needs_right and not right):
        raise invalid("flag", f"Write it as {form}; {whole} is not.")
    return left, right


def _one_each(pairs: Iterable[tuple[str, str]], name: str) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for key, value in pairs:
        if chosen.setdefault(key, value) != value:
            raise invalid("flag", f"{name} is given twice for {key}. Keep one.")
    return chosen
