"""A zip of XML parts, as .xlsx and .ods are, read a piece at a time.

A workbook can be small and still unpack to gigabytes, so nothing here holds a part whole.
"""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.parsers import expat

from services.base import bounds
from services.imports.formats.sheets import MOST_CELLS, damaged, too_large, too_many_cells

Attributes = dict[str, str]

_CHUNK = 2**16
_MOST_PARTS = 10_000
_MOST_TAGS = 3 * MOST_CELLS
_LONGEST_TAG = 2**21
_DEEPEST = 200
_MOST_NAMES = 5000
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError),
    *(LookupError, ValueError, OverflowError),  # a part, or a value in one, makes no sense
)


class _LocalNames(dict[str, str]):
    """Writers choose their own namespace prefixes."""

    def __missing__(self, name: str) -> str:
        self[name] = name.rpartition(":")[2]
        return self[name]


class Package:
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            pieces = iter(partial(file.read, 2**20), b"")
            if sum(piece.count(b"PK\x01\x02") for piece in pieces) > _MOST_PARTS:
                raise damaged()
        with reading(), zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
        if sum(part.file_size for part in parts) > bounds.MAX_FILE_BYTES:
            raise too_large()
        if any(p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts):
            raise damaged()  # Python cannot unpack the other kinds a piece at a time
        self._names = {part.filename.lower().replace("\\", "/"): part.filename for part in parts}
        self._tags = 0

    def has(self, part: str) -> bool:
        return part.lower() in self._names

    def survey(self, part: str) -> Iterator[bytes]:
        """The part's bytes, as if in UTF-8. Counting its tags is far quicker than parsing them."""
        for chunk in self.chunks(part):
            chunk = chunk.replace(b"\0", b"")
            self._tags += chunk.count(b"<") - chunk.count(b"</")
            if self._tags > _MOST_TAGS:
                raise too_many_cells()
            yield chunk

    def parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] = lambda tag: None,
        text: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Calls the handlers with tags that have no prefix, and pauses after each piece."""
        local, depth = _LocalNames(), 0

        def on_start(name: str, attributes: Attributes) -> None:
            nonlocal depth
            depth += 1
            start(local[name], attributes)

        def on_end(name: str) -> None:
            nonlocal depth
            depth -= 1
            end(local[name])

        def on_doctype(*_: object) -> None:
            raise damaged()  # its entities could grow without bound

        names: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, on_doctype
        fed = 0
        with reading():
            for chunk in self.chunks(part):
                parser.Parse(chunk)
                fed += len(chunk)
                waiting = fed - parser.CurrentByteIndex
                if depth > _DEEPEST or waiting > _LONGEST_TAG or len(names) > _MOST_NAMES:
                    raise damaged()
                yield
            parser.Parse(b"", True)
        yield

    def read(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] = lambda tag: None,
        text: Callable[[str], None] | None = None,
    ) -> None:
        """Parses the whole of a part, if there is one."""
        if self.has(part):
            for _ in self.survey(part):
                pass
            for _ in self.parse(part, start, end, text):
                pass

    def chunks(self, part: str) -> Iterator[bytes]:
        with (
            reading(),
            zipfile.ZipFile(self._path) as archive,
            archive.open(self._names[part.lower()]) as file,
        ):
            yield from iter(partial(file.read, _CHUNK), b"")


@contextmanager
def reading() -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise damaged() from None
