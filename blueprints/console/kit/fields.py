"""Form fields. They only turn text into typed values; services judge the values."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, ClassVar

from flask import g, request
from flask_wtf import FlaskForm
from wtforms import BooleanField, Field, ValidationError

from services.base import bounds, calendar, tokens
from services.base.formats import in_words
from services.base.refusals import Refusal, invalid
from services.imports import cells

_NOT_ON_OFFER = "That choice is not on offer. Pick another."


class Form(FlaskForm):  # type: ignore[misc]
    class Meta:
        csrf = False  # the guard has checked it

    def blame(self, refusal: Refusal) -> None:
        """Put each sentence beside its field, or else above the form."""
        for name, sentence in (refusal.fields or {"": refusal.sentence}).items():
            if name not in self or self[name].kind == "hidden":
                self.form_errors.append(sentence)
            elif not self[name].errors:
                self[name].errors = [sentence]


class Filter(Form):
    """A form that is sent in the query string."""

    def __init__(self, **defaults: Any) -> None:
        super().__init__(formdata=request.args or None, data=defaults)


class Text(Field):
    """Trimmed text. `kind` tells the template how to draw a field."""

    kind: ClassVar[str] = "text"
    data: Any

    def __init__(self, label: str = "", hint: str = "", *, required: bool = False, **kwargs: Any):
        super().__init__(label, description=hint, **kwargs)
        self.required = required

    @property
    def text(self) -> str:
        """What was typed, even if it could not be read; else the stored value."""
        if self.raw_data:
            return str(self.raw_data[0]).replace("\0", "")
        return "" if self.data is None else self.write(self.data)

    @property
    def value_or_text(self) -> Any:
        return self.text if self.process_errors else self.data

    def put(self, value: Any) -> None:
        """Replace what was typed."""
        self.data, self.raw_data, self.process_errors = value, [], []

    def process_formdata(self, valuelist: list[Any]) -> None:
        if not valuelist:
            return
        typed, self.data = valuelist[0], None
        if not isinstance(typed, str) or not bounds.is_storable(typed):
            raise ValueError("This has a character that is not text, such as a NUL byte.")
        if typed.strip():
            self.data = self.read(typed)

    def pre_validate(self, form: Any) -> None:
        if self.required and self.data is None and not self.process_errors:
            raise ValidationError(
                "Choose one." if isinstance(self, Choice) else "This is required."
            )

    def read(self, typed: str) -> Any:
        return typed.strip()

    def write(self, value: Any) -> str:
        return str(value)


class Paragraph(Text):
    kind = "textarea"

    def read(self, typed: str) -> str:
        return typed.strip().replace("\r\n", "\n")


class Names(Paragraph):
    """A list, with commas or line breaks between. A name that has a comma goes in quotes."""

    def read(self, typed: str) -> Any:
        try:
            rows = list(csv.reader(io.StringIO(typed, newline=None), skipinitialspace=True))
        except csv.Error:
            raise ValueError("One of these is too long, or a quote is not closed.") from None
        return [name.strip() for row in rows for name in row if name.strip()] or None

    def write(self, value: Iterable[str]) -> str:
        def quoted(name: str) -> str:
            return '"' + name.replace('"', '""') + '"' if set(name) & set(',"\n') else name

        return ", ".join(map(quoted, value))


class Hidden(Text):
    kind = "hidden"


class Password(Text):
    kind = "password"

    def read(self, typed: str) -> str:
        return typed


class Amount(Text):
    kind = "number"

    def read(self, typed: str) -> Any:
        write = g.program.formats
        if len(typed) > 40 or (number := write.read_number(typed)) is None:
            example = write.number(Decimal("1250.5") if type(self) is Amount else 1250)
            raise ValueError(f"{typed.strip()[:40]} is not a number here. Write it like {example}.")
        return number

    def write(self, value: Any) -> str:
        return str(g.program.formats.as_typed(value))


class Whole(Amount):
    def read(self, typed: str) -> int:
        number = super().read(typed)
        # Where a point marks decimals, 1.000 is likelier a mistyped thousand than a one.
        if number != int(number) or number.as_tuple().exponent == -3:
            raise ValueError(f"Enter a whole number; {typed.strip()} has decimals.")
        return int(number)


def read_id(text: str) -> int:
    """A number that the console wrote itself, which fits the database's integers."""
    if not (text.isascii() and text.isdigit() and len(text) < 18):
        raise ValueError("This form is damaged. Reload the page.")
    return int(text)


class HiddenNumber(Hidden):
    def read(self, typed: str) -> int:
        return read_id(typed)


class Day(Text):
    kind = "date"

    def read(self, typed: str) -> date:
        return calendar.day_of(_instant(typed), g.program.zone)

    def time_given(self) -> time | None:
        """A client with no date picker may send the time with the day."""
        if self.data is None or ":" not in self.text:
            return None
        try:
            if (typed := datetime.fromisoformat(self.text.strip())).tzinfo is None:
                return typed.time()  # as typed, even if the clocks skip it
        except ValueError:
            pass
        return calendar.to_datetime(_instant(self.text), g.program.zone).time()


class TimeOfDay(Text):
    """A wall-clock time in the program's zone."""

    kind = "time"

    def read(self, typed: str) -> time:
        try:
            return datetime.strptime(typed.strip(), "%H:%M").time()  # noqa: DTZ007
        except ValueError:
            raise ValueError("Write the time like 14:30.") from None

    def write(self, value: time) -> str:
        return value.strftime("%H:%M")


def _instant(typed: str) -> int:
    if len(orders := cells.orders_allowing(typed := typed.strip()[:60])) > 1:
        raise ValueError(f"{typed} could be two different days. Write it like 2026-03-04.")
    try:
        return cells.instant(typed, min(orders, default=None), g.program.formats)
    except Refusal as refusal:
        raise ValueError(refusal.sentence) from None


class Choice(Text):
    """`options` maps values to labels. Set it in the form's constructor if it can vary."""

    kind = "select"

    def __init__(self, *args: Any, options: Mapping[Any, str] | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.options = dict(options or {})

    def offer(self, options: Mapping[Any, str], name: Callable[[Any], str] = str) -> None:
        """Keeps a stored choice that has been retired, or a browser would quietly pick another."""
        self.options = dict(options)
        stored = self.object_data
        for value in stored if isinstance(stored, list) else [stored]:
            if value is not None and value not in options:
                self.options[value] = f"{name(value)} (retired)"

    @property
    def value_or_text(self) -> Any:
        return next((each for each in self.options if str(each) == self.text), self.data)

    def pre_validate(self, form: Any) -> None:
        if self.data is not None:
            known = {str(value): value for value in self.options}
            if str(self.data) not in known:
                self.data = None
                raise ValidationError(_NOT_ON_OFFER)
            self.data = known[str(self.data)]
        super().pre_validate(form)


class Radios(Choice):
    kind = "radio"


class Checkboxes(Choice):
    kind = "checkboxes"

    @property
    def value_or_text(self) -> Any:
        return sorted(self.data or ())

    def process_formdata(self, valuelist: list[Any]) -> None:
        self.data = [each for each in valuelist if isinstance(each, str)]

    def pre_validate(self, form: Any) -> None:
        if not set(self.data or ()) <= set(self.options):
            raise ValidationError(_NOT_ON_OFFER)


class Switch(BooleanField):
    kind = "switch"

    def __init__(self, label: str = "", hint: str = "", **kwargs: Any) -> None:
        super().__init__(label, description=hint, **kwargs)


class Confirmation(Text):
    """A tick that counts only for the very warnings that were shown beside it."""

    kind = "confirmation"
    warnings: Sequence[str] = ()
    stamp = ""
    loads_from = ""  # the address of a warning that takes long to work out

    def warn(self, warnings: Sequence[str], *, about: object = None) -> None:
        """Pass `about` if the warnings hold figures that move while they are being read."""
        self.warnings, self.stamp = warnings, _stamp(about or warnings)

    def was_given_for(self, about: object) -> bool:
        return bool(self.data == _stamp(about))

    @property
    def is_given(self) -> bool:
        return not self.warnings or self.data == self.stamp

    def require(self) -> None:
        if not self.is_given:
            raise invalid(self.name, "Read the warning, and tick the box to go ahead.")


def _stamp(about: object) -> str:
    return tokens.digest(repr(about))[:16]


def reason_field() -> Paragraph:
    return Paragraph("Reason", "Kept in the audit log.", required=True)


def named(values: Iterable[str]) -> dict[str, str]:
    return {value: in_words(value).capitalize() for value in values}


def by_name(codes: Iterable[str]) -> dict[str, str]:
    return {code: g.program.name_of(code) for code in codes}


def as_is(values: Iterable[str]) -> dict[str, str]:
    return {value: value for value in values}


class ReasonForm(Form):
    reason = reason_field()


class EditForm(Form):
    """Saves only what its user edited, so that it cannot undo someone else's change meanwhile."""

    opened_with = Hidden()

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if not self.is_submitted():
            self.opened_with.data = " ".join(map(_fingerprint, self._editable()))

    def entered(self) -> dict[str, Any]:
        return {field.name: field.data for field in self._editable()}

    def edited(self) -> dict[str, Any]:
        untouched = (self.opened_with.data or "").split()
        return {f.name: f.data for f in self._editable() if _fingerprint(f) not in untouched}

    def _editable(self) -> list[Field]:
        return [field for field in self if field.kind not in ("hidden", "confirmation")]


def _fingerprint(field: Field) -> str:
    value = sorted(field.data) if isinstance(field.data, list) else field.data
    return tokens.digest(f"{field.name} {'' if value in (None, []) else value}")[:10]
