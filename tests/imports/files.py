"""Making lists, and uploading them."""

import io
import zipfile
from pathlib import Path

import openpyxl

from services.imports import uploads
from tests.harness.books import rows_of

SAVED = Path(__file__).with_name("data")
CODES = "GROCERY,SHOP,PURCHASE"
REWARD = "loyalty_id,business_unit,issuer_id,reward_id,points"


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as made:
        for name, content in parts.items():
            made.writestr(name, content)
    return file.getvalue()


def exported(desk, what="members"):
    return rows_of(desk.run("export", what).stdout)


def work(desk):
    with desk.context():
        list(uploads.work_on_next())


def upload(desk, content, kind="rewards", user="mia", name="list.csv"):
    console = desk.console(user)
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    path = console.send("/imports/new", kind=kind, file=(file, name)).path
    work(desk)
    return console.get(path)


def press(desk, page, button, **typed):
    """The import's page, once the worker has done what the button asked."""
    page.submit(button, **typed)
    work(desk)
    return page.console.get(page.path)
