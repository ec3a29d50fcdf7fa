"""A whole file, read before any of it is applied, so one that is not understood changes nothing."""

from pathlib import Path
from typing import Self

from models.base import Document
from models.imports import Import
from services.imports import headings, tables
from services.imports.formats.sheets import refused
from services.imports.headings import Layout
from services.imports.kinds import KINDS, List
from services.imports.options import Options, column_flag
from services.imports.sources import Notice, Source
from services.imports.staging import Staging
from services.imports.tables import Table
from services.program.current import current_program

_VALUES_SHOWN = 3


class StagedList:
    """If `read` refuses the file, this still knows how far it got, for the preview to show."""

    reader: List

    def __init__(self, kind: str, options: Options, digest: str | None = None) -> None:
        """An upload has the `digest` of the stored file."""
        self.staging, self.digest = Staging(), digest
        self._kind, self._options, self._program = KINDS[kind], options, current_program()
        self._tables: list[Table] = []
        self._table: Table | None = None
        self._layout = Layout([], [])
        self._source: Source | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.staging.close()

    def read(self, path: Path) -> None:
        columns, options = self._kind.columns, self._options
        self._tables = tables.find_all(path, columns, options)
        table = tables.choose(self._tables, columns, options.sheet)
        if len(table.headings) > tables.MOST_COLUMNS:
            raise refused(f"The list is over the limit of {tables.MOST_COLUMNS:,} columns.")
        self._table = table
        self._layout = layout = headings.lay_out(columns, table.headings, table.samples, options)
        self._kind.adjust(layout, table)
        if layout.problem:
            raise layout.problem
        digest = self.digest or tables.digest_of(path)
        self._source = Source(columns, table, layout, options, self._program, digest)
        self.reader = self._kind(self._source, self.staging)

    def readings(self) -> list[str]:
        """How each heading was read, unless it is our own name for its column."""
        read = zip(self._layout.labels, self._layout.read_as, strict=True)
        return [
            f"{label} was read as {name}."
            for label, name in read
            if name and self._kind.columns.own(label) != name
        ]

    def notices(self) -> list[Notice]:
        if self._source is None or self._table is None:
            return []
        notices, name = list(self._source.notices), self._table.sheet.name
        others = [
            each.sheet.name for each in self._tables if each is not self._table and each.known
        ]
        if others and self._options.sheet is None:
            sentence = f"The sheet {name} was read, and not {' or '.join(others)}."
            notices.append(Notice(sentence, "Choose another with --sheet NAME."))
        if unread := [self._layout.labels[place] for place in self._layout.unread()]:
            sentence = f"These columns are unknown, and were ignored: {', '.join(unread)}."
            notices.append(Notice(sentence, f"Read one with {column_flag('HEADING', 'column')}."))
        return notices

    def unknown_values(self) -> dict[str, list[str]]:
        return self._source.unknown if self._source else {}

    def describe(self, job: Import) -> None:
        """Stores how the file was read."""
        table, layout = self._table, self._layout
        job.rows, job.headings = self.staging.count, table.headings if table else []
        job.warnings = [each.sentence for each in self.notices()]
        job.reading = {
            "sheet": table.sheet.name if table else None,
            "labels": layout.labels,
            "read_as": layout.read_as,
            "zone": self._program.zone.key,
            "date_order": self._source.date_order if self._source else None,
        }

    def sample(self) -> Document:
        samples = self._table.samples if self._table else []
        return {
            "sheets": [each.sheet.name for each in self._tables if each.sheet.name],
            "values": [[value[:60] for value in each[:_VALUES_SHOWN]] for each in samples],
            "doubtful": [self._layout.labels[place] for place in self._layout.doubtful],
            "unknown": self.unknown_values(),
            "rows": [],
        }
