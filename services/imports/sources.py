"""A table's rows as our columns, with what every kind of list reads alike: points and dates."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from babel import numbers

from services.base.formats import in_words
from services.base.refusals import Reason, Refusal, invalid
from services.imports import amounts, dates
from services.imports.cells import Choices
from services.imports.footers import Footers
from services.imports.formats.sheets import NOT_CALCULATED, refused
from services.imports.headings import IDENTIFIERS, Columns, Layout
from services.imports.options import DateOrder, DecimalMark, Options, column_flag, flag
from services.imports.staging import Row
from services.imports.tables import Table
from services.program.current import Program

MILLIONTHS = 10**6  # what rounding came to is counted in these

_MOST_NAMED = 30
_MOST_REMEMBERED = 10_000
_ERROR = re.compile(
    r"#(REF!|N/A|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|BEZUG!|WERT!|NV|ZAHL!|VALEUR!"
    rf"|NOM\?|NOMBRE!|¡REF!|¡VALOR!|¡DIV/0!|¿NOMBRE\?|N/D|##+)|Err:\d{{3}}|{NOT_CALCULATED}"
)
_NO_VALUE = ("NULL", "null", "\\N", "N/A", "n/a", "-")
_NO_DATE = ("never", "none", "null", "n/a", "-", "0000-00-00", "jamais", "nie", "nunca")


class Notice(NamedTuple):
    sentence: str
    flags: str = ""  # the way out, for the command


class Source:
    """Take all its `rows` first: how a number or a date is read depends on its whole column."""

    def __init__(
        self,
        columns: Columns,
        table: Table,
        layout: Layout,
        options: Options,
        program: Program,
        digest: str,
    ) -> None:
        self.digest = digest  # of the whole file
        self.columns, self.table, self.layout = columns, table, layout
        self.options, self.program = options, program
        self.notices = [Notice(each) for each in table.sheet.warnings]
        self.unknown: dict[str, list[str]] = {}  # values that want a translation, by column
        self.date_order: DateOrder | None = options.date_order
        self._mark: DecimalMark | None = options.decimal_mark
        self.constants = {columns.named(k, "set"): v for k, v in options.constants.items()}
        self._translations = {
            columns.named(column, "value"): {theirs.casefold(): v for theirs, v in pairs.items()}
            for column, pairs in options.values.items()
        }
        self._numbers = amounts.Evidence()
        self._noted: set[str] = set()  # a number that comes again is no new evidence
        self._dates = dates.Evidence(dates.today(program.zone))
        self.moment = lru_cache(maxsize=4096)(self._moment)

    def rows(self) -> Iterator[Row]:
        """Their values are their filled cells, translated."""
        read = [(at, name) for at, name in enumerate(self.layout.read_as) if name][::-1]
        width = max(place for place, heading in enumerate(self.table.headings, 1) if heading)
        texts = {name for _, name in read} - {self.columns.points, "type"}
        blanks = set() if self.layout.is_ours else set(product(texts, _NO_VALUE))
        ending = Footers(keeps_bad_cards=self.layout.is_ours)
        for line, cells in self.table.lines():
            values = {name: cells[at] for at, name in read if at < len(cells) and cells[at]}
            if blanks:
                values = {name: text for name, text in values.items() if (name, text) not in blanks}
            identifiers = [values[name] for name in IDENTIFIERS if name in values]
            if ending.takes(line, cells, identifiers, values.get(self.columns.points, "")):
                continue
            row = Row(line, cells, values)
            if self.constants or self._translations:
                self._translate(values)
            if problem := self._problem(row, width):
                row.reject(problem)
            else:
                self._note(values, line)
            yield row
        if ending.count:
            self.warn(ending.sentence())
        self._settle()

    def warn(self, sentence: str, flags: str = "") -> None:
        self.notices.append(Notice(sentence, flags))

    def is_translated(self, column: str, text: str) -> bool:
        return text.casefold() in self._translations.get(column, ())

    def translated(self, column: str, text: str) -> str:
        return self._translations.get(column, {}).get(text.casefold(), text)

    def choice(self, choices: Choices, text: str, column: str) -> str | None:
        """Notes a value that is not ours, so that it can be offered for translation."""
        if (found := choices.find(text)) is None:
            self.note_unknown(column, text)
        return found

    def note_unknown(self, column: str, text: str) -> None:
        known = self.unknown.setdefault(column, [])
        if len(known) < _MOST_NAMED and len(text) <= 100 and text not in known:
            known.append(text)

    def value_flags(self, column: str) -> str:
        return " ".join(flag("value", f"{column}:{each}=OURS") for each in self.unknown[column])

    def refuse_unknown(self, column: str, choices: Choices) -> Refusal:
        why = (
            f"{self.layout.label_of(column)} has values that need translating: "
            f"{', '.join(self.unknown[column])}. "
            f"A {in_words(column)} here is one of {', '.join(choices.values)}."
        )
        ignoring = column_flag(self.layout.label_of(column), "")
        hint = f"Translate them with {self.value_flags(column)}, or go without with {ignoring}."
        return Refusal(Reason.INVALID, why, "values", subject=hint)

    def exact_points(self, text: str) -> Decimal | int:
        if len(text) < 10 and text.isascii() and text.isdigit():
            return int(text)
        return amounts.exact(text, self.columns.points, self._mark)

    def decimal(self, text: str, column: str) -> Decimal:
        return amounts.exact(amounts.without_currency(text), column, self._mark, "number")

    def whole_points(self, row: Row, exact: Decimal | int, text: str) -> int:
        if isinstance(exact, int):
            return exact
        points = amounts.whole(exact, text, self.columns.points, self.options.round)
        if points != exact:
            row.count("rounded")
            row.count("rounding", int((points - exact) * MILLIONTHS))
        return points

    def last_day(self, text: str) -> date | None:
        """A time with a zone is on the day that it names, wherever the program is."""
        if text.lower() in _NO_DATE:
            return None
        day = self.moment(text, "expires_on").date()
        return day if day.year <= 9000 else None  # 9999-12-31 is how some systems say never

    def with_time(self, values: dict[str, str]) -> str:
        """A row's date, with its time if that has a column of its own."""
        text, time = values["date"], values.get("time", "")
        if time.lower() in ("", *_NO_DATE) or dates.has_time(text):
            return text
        return f"{self.moment(text, 'date').date()} {time}"

    def _moment(self, text: str, column: str) -> datetime:
        return dates.moment(text, self.date_order, self.program.formats, column)

    def _translate(self, values: dict[str, str]) -> None:
        values |= self.constants
        for column in self._translations.keys() & values.keys():
            values[column] = self.translated(column, values[column])

    def _problem(self, row: Row, width: int) -> str | None:
        cells, values = row.cells, row.values
        joined = "".join(cells)
        if "\0" in joined:
            row.cells = [cell.replace("\0", "") for cell in cells]
            row.values = {name: text.replace("\0", "") for name, text in values.items()}
            return "The row has a NUL byte."
        if len(cells) > width and (any(cells[width:]) or self._is_shifted(cells)):
            return (
                "The row has more cells than there are headings. "
                "A value with a comma in it needs quotation marks."
            )
        for name, text in values.items() if "#" in joined or "Err:" in joined else ():
            if text == NOT_CALCULATED:
                return f"The {name} cell is a formula with no result. Open the file and save it."
            if _ERROR.fullmatch(text):
                return f"The {name} cell holds the spreadsheet error {text}."
        if values.keys().isdisjoint(IDENTIFIERS):
            first, *others = (each for each in IDENTIFIERS if each in self.layout.read_as)
            nor = f", and the row has no {' or '.join(others)} to go by" if others else ""
            return f"The {first} cell is empty{nor}."
        for name in self.columns.required:
            if name not in values:
                return f"The {name} cell is empty."
        return None

    def _is_shifted(self, cells: list[str]) -> bool:
        """Whether a stray comma pushed an empty cell off the end."""
        if self.table.sheet.delimiter != "," or len(cells) <= self.table.usual_width:
            return False
        return self.table.has_split_value(cells) or self.table.fills_a_gap(cells)

    def _note(self, values: dict[str, str], line: int) -> None:
        for column in self.columns.decimals:
            if (text := values.get(column)) and text not in self._noted:
                if len(self._noted) < _MOST_REMEMBERED:
                    self._noted.add(text)
                self._numbers.note(amounts.without_currency(text), line)
        if not self.columns.decimals and (text := values.get(self.columns.points)):
            self._numbers.note(text, line)
        if text := values.get("date"):
            self._dates.note(text, line)
        if text := values.get("expires_on"):
            self._dates.note(text, line, may_be_ahead=True)

    def _settle(self) -> None:
        sheet, layout, points = self.table.sheet, self.layout, self.columns.points
        for merge in sheet.merges.values():
            if merge.column in layout.places(points) and merge.top > self.table.line:
                why = f"The {points} cells {merge} are merged. Give each row its own."
                raise refused(why)
        if sheet.hidden_rows:
            count, first = sheet.hidden_rows, sheet.first_hidden_row
            rows = f"Row {first} is" if count == 1 else f"{count:,} rows, from row {first}, are"
            self.warn(f"{rows} hidden in the sheet. Hidden rows are read like the others.")
        self.date_order = self.date_order or self._dates.settle()
        self._mark = self._mark or self._settle_mark()
        if self._numbers.fraction and not (
            self.options.round or layout.is_ours or self.columns.decimals
        ):
            refusal = invalid("round", f"Points are whole, and {self._numbers.fraction} is not.")
            refusal.subject = "Accept fractions with --round down or --round nearest."
            raise refusal

    def _settle_mark(self) -> DecimalMark | None:
        # Where a comma marks decimals, a spreadsheet saves CSV with semicolons.
        is_foreign = self.columns.points in self.layout.guessed
        expects_comma = (is_foreign and self.table.sheet.delimiter == ";") or (
            numbers.get_group_symbol(self.program.formats.locale) == "."
        )
        if self.columns.decimals:
            return self._numbers.settle_for_money(expects_comma=expects_comma)
        mark = self._numbers.settle(rounding=bool(self.options.round), expects_comma=expects_comma)
        if mark and (example := self._numbers.doubtful.get(".")):
            meaning, other = ("thousands", "point") if mark == "comma" else ("decimals", "comma")
            self.warn(
                f"In numbers like {example}, the point was read as marking {meaning}.",
                f"If it does not, add {flag('decimal_mark', other)}.",
            )
        return mark
