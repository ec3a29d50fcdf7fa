"""An old Excel workbook's sheets.

Calamine reads them whole, and a file can claim any size, so it runs in a process of its own,
whose memory and time are limited.
"""

import re
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from services.imports.formats import sheets as limits
from services.imports.formats.sheets import Line, Merge, Sheet, moment_as_text, number_as_text

_MOST_SECONDS = 20
_MOST_MEMORY = 400 * 2**20
_MOST_BYTES = 40 * 2**20
# Calamine reads an error as an empty cell, and sees no formats. These records hold such things.
_UNSEEN = {
    rb"\x05\x02\x08\x00.{6}[\x00\x07\x0f\x17\x1d\x24\x2a]\x01": "an error, such as #REF!",
    rb"\x06\x00.[\x00\x01].{6}\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00{3}\xff\xff": (
        "an error, such as #REF!"
    ),
    rb"\x1e\x04.\x00.{4}(\x00000|\x010\x000\x000\x00)": "a format that shows zeros in front",
}
_UNPACK = f"import sys, {__name__} as xls; xls.unpack(*sys.argv[1:])"
_WARNING = "An .xls file does not tell which rows are hidden, so any that are were read too."


def sheets(path: Path) -> list[Sheet]:
    if path.stat().st_size > _MOST_BYTES:
        why = f"An .xls file has a limit of {_MOST_BYTES // 2**20} MB. Save it as .xlsx or CSV."
        raise limits.refused(why)
    content = path.read_bytes()
    for record, what in _UNSEEN.items():
        if re.search(record, content, re.DOTALL):
            why = f"This .xls file has {what}, which would be misread. Save it as .xlsx or CSV."
            raise limits.refused(why)
    unpacked = _Unpacked(path)
    return [
        Sheet(
            name,
            partial(unpacked.rows, place),
            is_hidden=is_hidden,
            warnings=[_WARNING],
            merges={(top, column): Merge(column, top, bottom) for column, top, bottom in merges},
        )
        for place, (name, is_hidden, merges) in enumerate(unpacked.listed)
    ]


class _Unpacked:
    def __init__(self, path: Path) -> None:
        folder = tempfile.TemporaryDirectory()
        weakref.finalize(self, folder.cleanup)
        self._folder = Path(folder.name)
        command = [sys.executable, "-c", _UNPACK, str(path.resolve()), folder.name]
        root = Path(__file__).parents[3]
        try:
            done = subprocess.run(
                command, cwd=root, capture_output=True, timeout=_MOST_SECONDS, check=True
            )
        except subprocess.SubprocessError:
            raise limits.refused(
                "This .xls file is password-protected, damaged, or over the limit of "
                f"{limits.MOST_CELLS:,} cells. Save it as .xlsx or CSV."
            ) from None
        self.listed: list[Any] = msgspec.json.decode(done.stdout)

    def rows(self, place: int, _: Sheet) -> Generator[Line]:
        with (self._folder / str(place)).open("rb") as file:
            for line, row in enumerate(file, 1):
                yield line, msgspec.json.decode(row)


def unpack(path: str, folder: str) -> None:
    """Writes each sheet's rows as lines of JSON, and prints what else there is to know of it."""
    import resource

    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if sys.platform == "linux":  # elsewhere, the system does not keep to it
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with Path(path).open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    listed, cells, written = [], 0, 0
    for place, about in enumerate(workbook.sheets_metadata[: limits.MOST_SHEETS]):
        sheet = workbook.get_sheet_by_index(place)
        height, width = sheet.end or (0, 0)
        if (cells := cells + (height + 1) * (width + 1)) > limits.MOST_CELLS:
            raise limits.too_many_cells()
        with (Path(folder) / str(place)).open("wb") as file:
            for row in sheet.to_python(skip_empty_area=False):
                written += file.write(msgspec.json.encode(list(map(_as_text, row))) + b"\n")
                if written > _MOST_MEMORY:
                    raise limits.too_large()
        ranges = sheet.merged_cell_ranges or []
        merges = [
            (left, top + 1, bottom + 1) for (top, left), (bottom, _) in ranges if bottom > top
        ]
        listed.append((about.name, about.visible != SheetVisibleEnum.Visible, merges))
    sys.stdout.buffer.write(msgspec.json.encode(listed))


def _as_text(cell: object) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return number_as_text(cell)
    return moment_as_text(cell)
