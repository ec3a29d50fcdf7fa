"""Finding the list in a file: its sheet, its row of headings, and the rows under them."""

import hashlib
import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from pathlib import Path

from services.base import bounds, spreadsheets, tokens
from services.base.refusals import Reason, Refusal
from services.imports import formats
from services.imports.formats.sheets import Line, Sheet, refused
from services.imports.headings import IDENTIFIERS, Columns
from services.imports.options import Options, flag
from services.imports.words import heading_key

MOST_COLUMNS = 1000

_HEADINGS_WITHIN = 100
_ROWS_SAMPLED = 50
_LONGEST_SAMPLE = 200
_MAY_NEED_TIDYING = re.compile("['=\x1a]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_SPLIT_NUMBER = re.compile(r"[-+(]?[1-9]\d{0,2},\d{3}(\.\d+)?\)?|-?\d+,\d\d")


@dataclass
class Table:
    sheet: Sheet
    line: int  # of the headings
    headings: list[str]
    first_rows: list[list[str]]
    known: dict[str, int]  # our columns that it seems to have, and where

    def lines(self) -> Iterator[Line]:
        """The rows under the headings that are not empty."""
        for line, cells in _filled(self.sheet):
            # Lists that were joined end to end repeat their headings.
            if line > self.line and cells != self.headings:
                yield line, cells

    @cached_property
    def samples(self) -> list[list[str]]:
        """The first few different values of each column."""
        return [
            [*dict.fromkeys(row[at] for row in self.first_rows if any(row[at : at + 1]))]
            for at in range(len(self.headings))
        ]

    @cached_property
    def usual_width(self) -> int:
        """Some systems end every row with a delimiter."""
        widths = Counter(len(row) for row in self.first_rows if not self.has_split_value(row))
        return max(len(self.headings), max(sorted(widths), key=widths.__getitem__, default=0))

    def fills_a_gap(self, cells: list[str]) -> bool:
        """Whether a row that is too long has a last value, where the other rows have none."""
        last = len(self.headings) - 1
        others = [row for row in self.first_rows if len(row) <= self.usual_width]
        return bool(cells[last] and others and not any(any(row[last:]) for row in others))

    def has_split_value(self, cells: list[str]) -> bool:
        """Whether two cells look like one number, cut in two by its own comma."""
        card = self.known.get("loyalty_id")
        pairs = (pair for place, pair in enumerate(pairwise(cells)) if place != card)
        return any(_SPLIT_NUMBER.fullmatch(",".join(pair)) for pair in pairs)


def refuse_if_oversized(size: int) -> None:
    if size > bounds.MAX_FILE_BYTES:
        limit = bounds.MAX_FILE_BYTES // 2**20
        raise refused(f"The file is over the limit of {limit} MB. Split it.")


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def find_all(path: Path, columns: Columns, options: Options) -> list[Table]:
    """A table for each sheet that has anything on it."""
    refuse_if_oversized(path.stat().st_size)
    chosen = {heading_key(heading): name for heading, name in options.columns.items() if name}

    @lru_cache(maxsize=4096)
    def meaning(heading: str) -> str | None:
        if not any(map(str.isalpha, heading[:100])) and not chosen:
            return None
        if name := chosen.get(heading_key(heading)):
            return columns.own(name) or columns.points
        return next(iter(columns.meanings(heading)), None)

    sheets = formats.sheets(path, options.encoding, lambda t: bool(meaning(tidy(t[:101]))))
    tables = []
    for sheet in sheets:
        with closing(_filled(sheet)) as rows:
            top = [
                (line, [cell[:_LONGEST_SAMPLE] for cell in cells[: MOST_COLUMNS + 1]])
                for line, cells in islice(rows, _HEADINGS_WITHIN + _ROWS_SAMPLED)
            ]
        known = [
            {name: at for at, cell in reversed([*enumerate(cells)]) if (name := meaning(cell))}
            for _, cells in top[:_HEADINGS_WITHIN]
        ]
        if top:
            at = _row_of_headings([cells for _, cells in top], known)
            below = [cells for _, cells in top[at + 1 : at + 1 + _ROWS_SAMPLED]]
            below = [cells for cells in below if cells != top[at][1]]
            tables.append(Table(sheet, *top[at], below, known[at]))
    if not tables:
        raise refused("The file is empty.")
    return tables


def _row_of_headings(rows: list[list[str]], known: list[dict[str, int]]) -> int:
    """The one that names the most columns, or else the first that is as wide as any."""

    def merit(at: int) -> tuple[bool, int, int]:
        names_members = not known[at].keys().isdisjoint(IDENTIFIERS)
        filled = sum(map(bool, rows[at]))
        return names_members, len(known[at]) if filled > 1 else 0, 0 if known[at] else filled

    best = max(range(len(known)), key=merit)
    for at in range(len(known)):
        # A page that explains the columns names them too, but one to a row.
        if "loyaltyid" in map(heading_key, rows[at]) and (at >= best or len(known[at]) > 1):
            return at
    return best


def choose(tables: list[Table], columns: Columns, name: str | None) -> Table:
    if name is not None and tables[0].sheet.delimiter is None:
        exact = [each for each in tables if each.sheet.name == name]
        alike = [each for each in tables if each.sheet.name.casefold() == name.strip().casefold()]
        if not (exact or alike):
            raise _which_sheet(f"No sheet named {name} holds anything.", tables)
        return (exact or alike)[0]
    for is_likelier in (
        lambda table: not table.known.keys().isdisjoint(IDENTIFIERS),
        _names_members,
        lambda table: table.known.keys() >= set(columns.required),
        lambda table: columns.required or not _holds_rewards(table),
        lambda table: not table.sheet.is_hidden,
        lambda table: "loyaltyid" in map(heading_key, table.headings),
    ):
        tables = list(filter(is_likelier, tables)) or tables
    if len(tables) > 1:
        names = " and ".join(each.sheet.name for each in tables)
        if any(each.known for each in tables):
            raise _which_sheet(f"The sheets {names} each hold a list.", tables)
        raise _which_sheet(f"The sheets {names} have no loyalty_id column.", tables)
    return tables[0]


def _names_members(table: Table) -> bool:
    """Under "loyalty_id", a sheet of instructions has words."""
    places = [at for name, at in table.known.items() if name in IDENTIFIERS]
    values = (value for at in places for value in table.samples[at])
    return any(re.fullmatch(r"\S*[\d@]\S*|[\d ()+.-]+", value) for value in values)


def _holds_rewards(table: Table) -> bool:
    return {"issuerid", "rewardid"} <= set(map(heading_key, table.headings))


def refuse_other_kinds(table: Table) -> None:
    """Read as members, either would open an account for each of its cards."""
    if _holds_rewards(table):
        raise refused("This is a list of rewards. Import it as rewards.")
    if {"issuerid", "reference", "currency"} <= set(map(heading_key, table.headings)):
        raise refused("This is a list of purchases. Import it as purchases.")


def _which_sheet(why: str, tables: list[Table]) -> Refusal:
    flags = " or ".join(flag("sheet", each.sheet.name) for each in tables)
    return Refusal(Reason.INVALID, why, "sheet", subject=f"Choose one with {flags}.")


def layout_key(kind: str, tables: list[Table]) -> str:
    """The same for every file that has these headings."""
    headings = [sorted(map(heading_key, each.headings)) for each in tables if each.known]
    return tokens.digest(repr([kind, headings or tables[0].headings]))[:32]


def _filled(sheet: Sheet) -> Generator[Line]:
    for line, cells in sheet.rows():
        is_plain = (joined := "".join(cells)).isascii() and not _MAY_NEED_TIDYING.search(joined)
        if any(cells := list(map(str.strip if is_plain else tidy, cells))):
            yield line, cells


def tidy(cell: str) -> str:
    cell = cell.strip() if cell.isascii() else cell.strip().strip(_INVISIBLE).strip()
    return spreadsheets.unescape(cell) if cell[:1] in ("'", "=") else cell.strip("\x1a")
