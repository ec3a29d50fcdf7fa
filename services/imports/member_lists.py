"""Member lists: reading their rows, and grouping those that must be judged together."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, ClassVar

from services.base import tokens
from services.base.refusals import Refusal, invalid
from services.imports import doubts, earlier_loads, finding, member_rows, tables, vocabulary
from services.imports.cells import Choices
from services.imports.finding import file_key
from services.imports.headings import IDENTIFIERS, Columns, Layout
from services.imports.member_changes import Changes
from services.imports.sources import Source
from services.imports.staging import BATCH, Row, Run, Staging
from services.imports.tables import Table
from services.program.current import Program

COLUMNS = [
    "loyalty_id",
    "first_name",
    "last_name",
    "email",
    "phone",
    "external_id",
    "status",
    "card_status",
    "tier",
    "opening_balance",
    "household",
    "household_role",
    "can_redeem",
    "fraud_block",
    "email_book",
]
_LARGEST_UNIT = 200  # beyond any household, so a misused column cannot fill memory


class MemberList:
    columns: ClassVar[Columns] = Columns(
        [*COLUMNS, "name", "expires_on", "account_id"], "opening_balance", vocabulary.MEMBERS
    )
    template: ClassVar[Sequence[str]] = (*COLUMNS, "expires_on")
    batch_rows: ClassVar[int] = BATCH

    @staticmethod
    def choices(program: Program) -> dict[str, Choices]:
        return member_rows.choices(program)

    @staticmethod
    def adjust(layout: Layout, table: Table) -> None:
        tables.refuse_other_kinds(table)
        doubts.find_status(layout, table.samples)
        doubts.check_last_days(layout, table.samples, "opening_balance")
        if "tier" in table.headings and "current_tier" in table.headings:  # as we export them
            layout.chosen.add(table.headings.index("current_tier"))

    def __init__(self, source: Source, staging: Staging) -> None:
        self._source, self._staging = source, staging
        self._reader = member_rows.RowReader(source)
        self._has_clashes = False
        self._former_identifiers = earlier_loads.other_identifiers(source)
        self._same_file = earlier_loads.of_same_members_file(source)
        found_by, bars = set(), doubts.bars(source.layout)
        for row in source.rows():
            doubts.refuse_if_barred(source.layout, bars, row.cells)
            if not row.problem:
                self._reader.read(row)
            if not row.problem:
                found_by.add(row.values["identity"].partition(" ")[0])
            staging.add(row, row.line if row.problem else self._unit_of(row))
        layout = source.layout
        for column in source.unknown.keys() & {"status", "card_status"}:
            # Another system's words for a status are on most rows, and loading the rest misleads.
            if column in layout.read_as and (column in layout.guessed or not layout.is_ours):
                raise source.refuse_unknown(column, self._reader.choices[column])
        if len(found_by) > 1:
            self._note_shared_identifiers(found_by - {"loyalty_id"})

    def _unit_of(self, row: Row) -> int:
        """A household's rows are judged together, at the first one's place. So are repeats."""
        staging, key = self._staging, file_key(row.values["identity"])
        details = tokens.digest(repr(sorted(self._comparable(row.values).items())))[:24]
        unit: int = row.line
        if (first := staging.get(key)) and self._is_another_card(row.values, first[3]):
            first = staging.get(key := f"exactly {row.values['identity']}")
        row.values["key"] = key
        if first:
            first_line, first_unit, first_details, _ = first
            if details != first_details:
                staging[f"clash {key}"] = f"lines {first_line} and {row.line}"
                self._has_clashes = True
            row.values["repeats"] = first_line
            return int(first_unit)
        if household := row.values.get("household"):
            first_unit, size = staging.get(f"household {household}") or (unit, 0)
            staging[f"household {household}"] = (first_unit, size + 1)
            if size < _LARGEST_UNIT:
                unit = first_unit
            else:
                row.reject(f"The household {household} has too many members.")
        staging[key] = (row.line, unit, details, row.values["identity"])
        return unit

    def _comparable(self, values: dict[str, Any]) -> dict[str, Any]:
        said = values | {"identity": None, "loyalty_id": None, "email": None}
        if "opening_balance" in values:
            with suppress(Refusal):
                said["opening_balance"] = float(
                    self._source.exact_points(values["opening_balance"])
                )
        return said

    @staticmethod
    def _is_another_card(values: dict[str, Any], first: str) -> bool:
        """Two members whose cards differ only in their grouping stay two, in an export too."""
        if (own := values["identity"]) == first:
            return False
        members = finding.find_all([own, first]).members
        return "account_id" in values or members.get(own) != members.get(first)

    def _note_shared_identifiers(self, columns: set[str]) -> None:
        """A row that goes by its phone, say, could be about any other row that has that phone."""
        for row in (each for each in self._staging.rows() if not each.problem):
            for column in (each for each in IDENTIFIERS if each in columns and each in row.values):
                identity = finding.identity_of({column: row.values[column]})
                if identity != row.values["identity"] and self._staging.get(file_key(identity)):
                    self._staging[f"shared {identity}"] = row.line
                    self._has_clashes = True

    def batches_to_preview(self) -> Iterator[list[list[Row]]]:
        return self._staging.batches()

    def understand(self, units: list[list[Row]]) -> None:
        for row in (row for unit in units for row in unit if not row.problem):
            try:
                if self._has_clashes:
                    self._refuse_clash(row.values)
                self._read_points(row, row.values)
            except Refusal as refusal:
                finding.reject(row, refusal)
        if self._same_file:
            rows = {row.line: row for unit in units for row in unit if not row.problem}
            for line in earlier_loads.lines_taken(self._same_file, list(rows)):
                rows[line].values["was_loaded"] = True
        for column, place in self._former_identifiers:
            self._refuse_second_accounts(units, column, place)

    def _refuse_second_accounts(self, units: list[list[Row]], column: str, place: int) -> None:
        """For people whom an earlier list brought in, reading that heading as another column."""
        rows = (row for unit in units for row in unit if not row.problem)
        pairs = [
            (row, finding.identity_of({column: row.cells[place]}))
            for row in rows
            if any(row.cells[place : place + 1])
        ]
        known = finding.find_all(n for row, then in pairs for n in (row.values["identity"], then))
        for row, then in pairs:
            if then in known.members and row.values["identity"] not in known.members:
                label = self._source.layout.labels[place]
                row.reject(f"An earlier list read {label} as {column}, and has made this member.")

    def _refuse_clash(self, values: dict[str, Any]) -> None:
        column, _, value = values["identity"].partition(" ")
        if lines := self._staging.get(f"clash {values['key']}"):
            why = f"Member {value} is in the file twice, with different details: {lines}."
            raise invalid(column, why)
        if line := self._staging.get(f"shared {values['identity']}"):
            why = f"The row has only its {column} to go by, and line {line} has the same one."
            raise invalid(column, why)

    def _read_points(self, row: Row, values: dict[str, Any]) -> None:
        source, last_day = self._source, values.pop("expires_on", None)
        if (text := values.get("opening_balance")) is None:
            return
        points = source.whole_points(row, source.exact_points(text), text)
        if points < 0:
            why = f"An opening balance cannot be negative, as {text} is."
            raise invalid("opening_balance", why)
        values["opening_balance"] = points
        if points and last_day and (day := source.last_day(last_day)):
            values["expires_on"] = day.isoformat()

    def apply(self, units: list[list[Row]], run: Run) -> None:
        update_status = self._source.options.update_status
        Changes(units, run, self._staging, self._reader.lenient, update_status).apply()
