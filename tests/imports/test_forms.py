"""Each way of saving a list gives what the clean file gives, or a message that names the cause."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest

pytestmark = pytest.mark.engine("sqlite")  # reading a file does not depend on the engine

MEMBERS = (
    "loyalty_id,first_name,status,opening_balance,fraud_block\n"
    "0077,Zoé,active,1500,yes\n"
    "77,Œdipe,suspended,20,no\n"
)
REWARDS = "loyalty_id,business_unit,issuer_id,reward_id,points,date\n"


def workbook(*rows, **cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(file)
    return file.getvalue()


def rewards(*rows):
    return REWARDS + "".join(
        f'1004,GROCERY,SHOP,PURCHASE,"{points}","{day}"\n' for points, day in rows
    )


FORMS = {
    "clean": MEMBERS,
    **{name: MEMBERS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "semicolons": MEMBERS.replace(",", ";"),
    "tabs": MEMBERS.replace(",", "\t"),
    "sep line": "sep=;\n" + MEMBERS.replace(",", ";"),
    "crlf": MEMBERS.replace("\n", "\r\n"),
    "cr": MEMBERS.replace("\n", "\r"),
    "no last line end": MEMBERS.rstrip(),
    "title": "Members, as of March\n\n" + MEMBERS,
    "empty rows": MEMBERS.replace("\n", "\n\n,,,,\n"),
    "stray spaces": MEMBERS.replace(",", " \u00a0, "),
    "spaced headings": MEMBERS.replace("loyalty_id", "Loyalty ID").replace(
        "first_name", "FIRST NAME"
    ),
    "camel headings": MEMBERS.replace("loyalty_id", "loyaltyId").replace("g_balance", "gBalance"),
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in MEMBERS.splitlines()),
    **{
        f"points {n}": MEMBERS.replace("1500", f'"{n}"')
        for n in ("1,500", "1 500", "1\u202f500", "1500.0")
    },
    "true and false": MEMBERS.replace("yes", "TRUE").replace(",no", ",False"),
    "one and zero": MEMBERS.replace("yes", "1").replace(",no", ",0"),
    "status case": MEMBERS.replace("active", "Active").replace("suspended", "SUSPENDED"),
    "xlsx": workbook(
        ["Members"],
        [],
        ["Loyalty ID", "First name", "Status", "Opening balance", "Fraud block"],
        ["0077", "Zoé", "active", 1500, True],
        [77, "Œdipe", "suspended", 20.0, False],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_member_list_loads_the_same_in_any_form(desk, load, form):
    assert load(desk, "members", FORMS[form]).counts == (2, 0, 0, 0)
    members = [desk.member(card) for card in ("0077", "77")]
    assert [(m.first_name, m.status, m.balance, m.fraud_block) for m in members] == [
        ("Zoé", "active", 1500, True),
        ("Œdipe", "suspended", 20, False),
    ]


def earned_on(desk):
    rows = desk.run("export", "transactions").stdout.splitlines()
    return [row.split(",")[6] for row in rows if "ADHOC_REWARD" in row]


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026-03-25", "2026/3/25", "20260325", "25/03/2026", "3/25/2026", "25.03.26"),
        *("25 March 2026", "Mar 25, 2026", "25-Mar-26", "2026-03-25 00:00:00", "2026-03-25T04:00Z"),
    ],
)
def test_a_date_in_any_common_spelling(desk, load, spelling):
    load(desk, "rewards", rewards((5, spelling)))
    assert earned_on(desk) == ["2026-03-25"]


def test_a_workbooks_dates_and_line_numbers(desk, load):
    row = ["GROCERY", "SHOP", "PURCHASE", 5, date(2026, 3, 4)]
    book = workbook([], [], REWARDS.strip().split(","), [1004, *row], [6041234567890123, *row])
    assert "Line 5: A spreadsheet turned" in load(desk, "rewards", book, rejects=True).said
    assert earned_on(desk) == ["2026-03-04"]


def test_zeros_that_a_cells_format_shows_are_kept(desk, load):
    row = ["GROCERY", "SHOP", "PURCHASE", 5, date(2026, 3, 4)]
    book = openpyxl.load_workbook(io.BytesIO(workbook(REWARDS.strip().split(","), [1001, *row])))
    book.active["A2"].number_format = "000000"
    book.save(file := io.BytesIO())
    load(desk, "rewards", file.getvalue())
    assert (desk.balances("001001"), earned_on(desk)) == ([12005], ["2026-03-04"])


def test_the_order_of_a_date_is_settled_by_its_column_or_by_asking(desk, load):
    refused = load(desk, "rewards", rewards((1, "03/04/2026")), rejects=True)
    assert "03/04/2026 on line 2 is ambiguous" in refused.said and "--date-order" in refused.said
    mixed = load(desk, "rewards", rewards((1, "13/04/2026"), (1, "04/13/2026")), rejects=True)
    assert "mix day-first and month-first" in mixed.said

    load(desk, "rewards", rewards((1, "03/04/2026")), "--date-order", "mdy")
    load(desk, "rewards", rewards((2, "03/04/2026"), (3, "13/04/2026")))
    assert earned_on(desk) == ["2026-03-04", "2026-04-03", "2026-04-13"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('8,Al,,"12,50",', "must be a whole number, and 12,50 is not"),
        ("8,Al,,1.500,", "could be a decimal or thousands"),
        ("8,Al,,-5,", "cannot be negative"),
        ("8,Al,,1000000001,", "limit of 1,000,000,000"),
        ("6.04123E+15,Al,,,", "A spreadsheet turned the loyalty_id into 6.04123E+15"),
        ("Total,,,1520,", "Leave out totals"),
        ("8,Al,asleep,,", "asleep is not a status"),
        ("8,Al,,,maybe", "must be yes or no"),
        (",Al,,,", "loyalty_id cell is empty"),
        ("8,Al,,1,500,no", "more cells than there are headings"),
        ("8,A\0l,,,", "NUL byte"),
        (f"8,{'a' * 256},,,", "limit is 255"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_go_in(desk, load, row, cause):
    loaded = load(desk, "members", f"{MEMBERS}{row}\n", rejects=True)
    assert loaded.counts == (2, 0, 0, 1)
    assert "Line 4: " in loaded.said and cause in loaded.said


def packed(name, size):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(name, "w") as part,
    ):
        for _ in range(size // 2**20):
            part.write(bytes(2**20))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: "", "The file is empty"),
        (lambda: "name,points\nAl,5\n", "no loyalty_id column"),
        (
            lambda: "loyalty_id,points\n1004,5\n",
            "no business_unit or issuer_id or reward_id column",
        ),
        (lambda: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
        (lambda: packed("notes.txt", 2**20), "not a table"),
        (lambda: packed("xl/workbook.xml", 201 * 2**20), "limit of 200 MB"),
        (lambda: workbook(["loyalty_id"], XFD1000000="far"), "over 5,000,000 cells"),
        (lambda: rewards((1, "")) + '1004,"GROCERY,SHOP\n' + rewards((1, "")), "line 3"),
    ],
)
def test_a_file_that_cannot_be_read_changes_nothing(desk, load, content, cause):
    loaded = load(desk, "rewards", content(), rejects=True)
    assert loaded.counts is None and cause in loaded.said
    assert desk.balances("1004") == [0]


def test_an_oversized_file_is_refused_unread(desk, tmp_path):
    with (path := tmp_path / "big.csv").open("wb") as file:
        file.truncate(200 * 2**20 + 1)
    assert "limit of 200 MB" in desk.run("import", "members", path, fails=True).stderr
    claimed = {
        "CONTENT_LENGTH": str(300 * 2**20),
        "CONTENT_TYPE": "multipart/form-data; boundary=x",
    }
    answer = desk.console("mia").client.post("/imports/new", environ_overrides=claimed)
    assert (answer.status_code, "200 MB" in answer.text) == (413, True)
