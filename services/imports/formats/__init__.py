"""Opening a file as sheets of text, by what it holds and not by its name."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from services.imports.formats import ods, packages, text, xls, xlsx
from services.imports.formats.sheets import Sheet, damaged, refused

_OTHER_FILES = {
    rb"%PDF": "a PDF",
    rb"\x1f\x8b": "a gzip archive",
    rb"(?is)(\xef\xbb\xbf)?\s*<\?xml.*office:spreadsheet": "an XML spreadsheet",
    rb"(?is)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|meta)\b": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
}
_OTHER_PACKAGES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}


def sheets(path: Path, encoding: str | None, is_heading: Callable[[str], bool]) -> list[Sheet]:
    """`is_heading` helps to find the delimiter of a text file."""
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        return _from_package(packages.Package(path))
    if start.startswith(b"PK\x03\x04"):
        raise damaged()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return xls.sheets(path)
    for signature, name in _OTHER_FILES.items():
        if re.match(signature, start):
            raise _not_a_table(name)
    return [text.sheet(path, start, encoding, is_heading)]


def _from_package(package: packages.Package) -> list[Sheet]:
    if package.has(xlsx.WORKBOOK):
        return xlsx.sheets(package)
    if package.has(ods.CONTENT):
        return ods.sheets(package)
    found = (name for part, name in _OTHER_PACKAGES.items() if package.has(part))
    raise _not_a_table(next(found, "a zip archive"))


def _not_a_table(name: str) -> Exception:
    return refused(f"This file is {name}, and not a table. Save the list in it as CSV or .xlsx.")
