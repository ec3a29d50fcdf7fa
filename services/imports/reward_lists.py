"""Reward lists: reading their rows. `reward_batch` credits them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar

from services.base import bounds
from services.base.refusals import Refusal, invalid
from services.imports import cells, dates, directions, doubts, finding, vocabulary
from services.imports.cells import Choices
from services.imports.directions import Direction
from services.imports.headings import IDENTIFIERS, Columns, Layout
from services.imports.reward_batch import RewardBatch
from services.imports.reward_keys import Keys
from services.imports.sources import Source
from services.imports.staging import BATCH, Row, Run, Staging
from services.imports.tables import Table
from services.program.current import Program

COLUMNS = ["loyalty_id", "business_unit", "issuer_id", "reward_id", "points", "reference", "date"]
CODES = COLUMNS[1:4]


class RewardList:
    columns: ClassVar[Columns] = Columns(
        # The last two come with an export of transactions, which must not be credited again.
        [*COLUMNS, "time", "expires_on", *IDENTIFIERS[1:], "type", "transaction_id"],
        "points",
        vocabulary.REWARDS,
        required=COLUMNS[1:5],
    )
    template: ClassVar[Sequence[str]] = (*COLUMNS, "expires_on")
    batch_rows: ClassVar[int] = BATCH

    @staticmethod
    def choices(program: Program) -> dict[str, Choices]:
        return {
            "business_unit": Choices.of(program.merchant_ids),
            "issuer_id": Choices.of(issuer for issuer, _ in program.reward_codes),
            "reward_id": Choices.of(code for _, code in program.reward_codes),
            "type": Choices.of(directions.TYPES),
        }

    @staticmethod
    def adjust(layout: Layout, table: Table) -> None:
        doubts.find_directions(layout, table.samples)
        doubts.check_last_days(layout, table.samples, "points")
        # Another system's transaction id is what we call a reference.
        is_theirs = not layout.is_ours or "points" in layout.guessed
        if is_theirs and "reference" not in layout.read_as:
            for place in set(layout.places("transaction_id")) - layout.chosen:
                layout.read_as[place] = "reference"

    def __init__(self, source: Source, staging: Staging) -> None:
        self._source, self._staging = source, staging
        self._choices = self.choices(source.program)
        self._code = lru_cache(maxsize=1024)(self._read_code)
        self._type_places = source.layout.places("type")
        self._marks = self._find_marks()
        self._vague_types: list[str] = []
        # An order number that was never a reference here may stand on several of its lines.
        may_repeat, repeats = source.layout.is_ours and "reference" in source.layout.guessed, False
        for row in source.rows():
            if "type" in row.values:
                self._read_types(row)
            if not row.problem:
                values = row.values
                for column in CODES:
                    values[column] = self._code(column, values[column])
                if may_repeat and not repeats and "reference" in values:
                    sign = "-" in values["points"]
                    key = [sign, *map(values.get, ("loyalty_id", *CODES, "reference"))]
                    repeats = not staging.is_first(f"reference {key}")
            staging.add(row, row.line)
        self._has_references = not repeats
        self._warn(repeats)
        self._keys = Keys(source, staging)
        self._counted_to = 0

    def _read_code(self, column: str, text: str) -> str:
        """One that the program lacks stays as it is, for the API's check to refuse."""
        return self._source.choice(self._choices[column], bounds.as_seen(text), column) or text

    def _find_marks(self) -> dict[str, Direction]:
        """Under Type, an S with no H beside it may be a sale."""
        layout = self._source.layout
        marks: dict[str, Direction] = {}
        for place in self._type_places:
            values = self._source.table.samples[place]
            if directions.is_named_by(layout.labels[place]) or {*map(str.lower, values)} != {"s"}:
                marks |= directions.marks_in(values)
        return marks

    def _read_types(self, row: Row) -> None:
        """Leaves, as the row's `type`, one that says that it takes points."""
        source = self._source
        said = [row.cells[at] for at in self._type_places if any(row.cells[at : at + 1])]
        del row.values["type"]
        for text in [source.constants["type"]] if "type" in source.constants else said:
            meant = source.translated("type", text)
            direction = self._marks.get(meant.lower()) or directions.of(meant)
            if direction is Direction.NO_REWARD:
                row.reject(_not_a_reward(text).sentence)
            elif meant.lower() == directions.DEDUCT and source.is_translated("type", text):
                row.values["deducts"] = True
            elif direction is Direction.TAKES:
                row.values["type"] = text
                source.note_unknown("type", text)
            elif direction is Direction.UNKNOWN:
                source.note_unknown("type", text)
                if text in source.unknown["type"] and text not in self._vague_types:
                    self._vague_types.append(text)

    def _warn(self, references_repeat: bool) -> None:
        source = self._source
        if references_repeat:
            label = source.layout.label_of("reference")
            source.layout.ignore("reference")
            source.warn(f"{label} was not read as the reference, as several rows share one.")
        if self._vague_types:
            source.warn(
                f"The types {', '.join(self._vague_types)} do not say which way points go, so "
                "those rows go by the sign of their points.",
                "Say what one means with --value 'type:THEIRS=earn', =deduct or =redeem.",
            )

    def batches_to_preview(self) -> Iterator[list[list[Row]]]:
        return self._staging.batches()

    def understand(self, units: list[list[Row]]) -> None:
        """Turn text into values. This needs no lock, so it runs before the transaction."""
        while self._counted_to < units[0][0].line - 1:  # on resuming, count the repeats so far
            earlier, position = self._staging.units_after(self._counted_to, BATCH)
            self._understand([row for [row] in earlier if row.line < units[0][0].line])
            self._counted_to = position
        self._understand([row for [row] in units])
        self._counted_to = units[-1][0].line

    def _understand(self, rows: list[Row]) -> None:
        for row in (each for each in rows if not each.problem):
            try:
                self._read(row, row.values)
            except Refusal as refusal:
                row.reject(refusal.sentence, next(iter(refusal.fields), None))
        good = [row for row in rows if not row.problem]
        found = finding.find_all({row.values["identity"] for row in good})
        firsts: dict[str, Row] = {}
        for row in good:
            try:
                row.values["member"] = member_id = found.require(row.values["identity"])
                firsts.setdefault(f"member {member_id}", row)
            except Refusal as refusal:
                finding.reject(row, refusal)
        new = firsts.keys() - self._staging.get_all(firsts)
        self._staging.update(dict.fromkeys(new, True))
        for key in new:
            firsts[key].values["is_first_of_member"] = True
        self._keys.assign([row for row in good if not row.problem])

    def _read(self, row: Row, values: dict[str, Any]) -> None:
        source = self._source
        values["identity"] = finding.read_identity(source.program, values)
        if not self._has_references:
            values.pop("reference", None)
        if "reference" in values:
            values["reference"] = cells.identifier(values["reference"], "reference")
        exact = source.exact_points(values["points"])
        if "deducts" in values and exact > 0:
            exact = -exact
        values["points"] = source.whole_points(row, exact, values["points"])
        if exact != values["points"]:
            values["exact"] = exact
        if "type" in values and exact > 0:
            raise _not_a_reward(values["type"])
        if "date" in values:
            # The key has the date's own cell, so it is the same whether or not a time is read.
            values["moment"] = source.moment(values["date"], "date")
            moment = source.moment(source.with_time(values), "date")
            values["date"] = dates.instant(moment, source.program.zone)
        if (
            (text := values.pop("expires_on", None))
            and exact > 0
            and (day := source.last_day(text))
        ):
            values["expires_on"] = day.isoformat()

    def apply(self, units: list[list[Row]], run: Run) -> None:
        RewardBatch([row for [row] in units if not row.problem], run).apply()


def _not_a_reward(kind: str) -> Refusal:
    return invalid("type", f"This row is of type {kind}, and only rewards can be imported.")
