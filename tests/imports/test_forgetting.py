"""An erased person is in nothing that is kept of any list, and other people's rows stay."""

import io
import zipfile

from services.base.database.transactions import transactional
from services.imports import forgetting, uploads
from services.members import lookup
from tests.imports.files import CODES, REWARD, book_of, press, saved, upload, work

DETAILS = ("Renée", "Côté", "renee@example", "555-0111", "5550111", "CRM/7", "001001")
LISTED = (
    "Card,First Name,Last Name,Email,Phone,Customer ID,Points,Note\n"
    '001001,Renée,Côté,,,,1,"two\nlines"\n'
    "1.001E+3,,,RENEE@example.com,,,2,\n"
    ",,,,(416) 555-0111,CRM/7,3,\n"
    "8,Al,Bo,al@example.com,416-555-0111,,4,Referred by Renée Côté\n"
    "9,Cy,Do,,,,lots,\n"
    "1002,,,renee@example.com,,,,\n"
    "Exported by Renée Côté\n"
)


def forget(desk):
    with desk.context():
        transactional(lambda: forgetting.forget(lookup.by_card("001001")))()


def kept(desk):
    texts = [str(desk.sql(f"SELECT * FROM {table}")) for table in ("imports", "import_problems")]
    for [content] in desk.sql("SELECT content FROM import_chunks"):
        if (content := bytes(content)).startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as book:
                content = b"".join(map(book.read, book.namelist()))
        texts.append(content.replace(b"\0", b"").decode(errors="replace"))
    return " ".join(texts).replace("\\\\u00e9", "é").replace("\\\\u00f4", "ô").lower()


def test_nothing_of_theirs_is_kept_and_the_rest_goes_in(desk, load):
    load(desk, "members", LISTED.replace("\n8,", "\nx x,").replace(",4,", ",x,"), rejects=True)
    page = upload(desk, LISTED.encode("utf-16"), "members", name="Renée Côté.csv")
    rows = [["Card", "Email"], ["001001", "renee@example.com"], [7, "di@example.com"]]
    book = upload(desk, saved(book_of(**{"Renée Côté": rows})), "members")
    upload(desk, 'loyalty_id,email\n1,"renee@example.com\n2,b\n', "members")
    assert all(each.lower() in kept(desk) for each in DETAILS)

    forget(desk)

    assert [each for each in DETAILS if each.lower() in kept(desk)] == []
    assert "9,Cy,Do" in page.console.get(f"{page.path}/rejects").response.text
    done = press(desk, page.console.get(page.path), "Import")
    press(desk, book.console.get(book.path), "Import")
    assert (desk.balances("8", "7"), desk.member("8").phone) == ([4, 0], None)
    assert done.texts("[aria-label='Rejected rows'] td.num") == ["7"]


def test_a_run_that_has_staged_the_old_file_goes_on_without_them(desk):
    rows = f"1004,{CODES},1\n" * 600 + f"001001,{CODES},x\n1004,{CODES},1\n"
    upload(desk, f"{REWARD}\n{rows}", user="ada").submit("Import")
    with desk.context():
        running = uploads.work_on_next()
        next(running), next(running)
        transactional(lambda: forgetting.forget(lookup.by_card("001001")))()
        list(running)
    work(desk)
    assert desk.balances("1004") == [601] and "001001" not in kept(desk)
