"""Other systems' files load as they are, or say what they need."""

import gzip
import io
import zipfile
from datetime import date

import pytest

from tests.harness.books import expiring, on
from tests.imports.files import CODES, REWARD, SAVED, book_of, exported, saved, zipped

pytestmark = pytest.mark.engine("sqlite")  # reading a file does not depend on the engine


def newest(desk, count, *columns):
    return [tuple(row[name] for name in columns) for row in exported(desk)[-count:]]


def test_a_list_with_no_cards_makes_its_members_once(desk, load):
    listed = (
        "Customer ID,Full Name,Email Address,Phone Number,Loyalty Points,Lifetime Points\n"
        '\'0071,Kim de Wit,kim@example.com,(416) 555-0171,"1,300",2000\n'
        ",Raj,RAJ@example.com,,40,40\n"
        ",,,'+16175550173,5,5\n"
        "Total,,,,1345,2045\n"
    )
    loaded = load(desk, "members", listed)
    assert loaded.counts == (3, 0, 0, 0)
    for said in ("Loyalty Points was read as opening_balance", "3 members and 1,345 points"):
        assert said in loaded.said
    assert newest(desk, 3, "external_id", "first_name", "last_name", "phone", "balance") == [
        ("0071", "Kim", "de Wit", "'+14165550171", "1300"),
        ("", "Raj", "", "", "40"),
        ("", "", "", "'+16175550173", "5"),
    ]
    assert load(desk, "members", listed).counts == (0, 0, 3, 0)

    as_cards = load(desk, "members", listed, "--column", "Customer ID=loyalty_id", rejects=True)
    assert as_cards.counts == (0, 0, 2, 1) and "has made this member" in as_cards.said
    rewards = "Email,Points Earned\nraj@example.com,2\n"
    codes = ("business_unit=grocery", "issuer_id=Shop", "reward_id=purchase")
    assert "--set business_unit=VALUE" in load(desk, "rewards", rewards, rejects=True).said
    load(desk, "rewards", rewards, *(each for code in codes for each in ("--set", code)))
    assert newest(desk, 2, "balance") == [("42",), ("5",)]


def test_a_row_that_could_be_about_two_people_is_rejected(desk, load):
    listed = "email,phone,points\nkim@example.com,4165550171,1\n,4165550171,2\n,4165550113,3\n"
    loaded = load(desk, "members", listed, rejects=True)
    assert loaded.counts == (1, 0, 0, 2)
    assert "line 2 has the same one" in loaded.said and "Several members have" in loaded.said


def test_statuses_tiers_and_fractions_are_translated_or_asked_about(desk, load):
    listed = "Kartennummer;Punkte;Status;Stufe\n81;1.200;Aktiv;turquoise\n82;10,6;Gesperrt;Gold\n"
    flags = []
    for needed in (("--round", "nearest"), ("--value", "status:Gesperrt=suspended")):
        refused = load(desk, "members", listed, *flags, rejects=True)
        assert refused.counts is None and f"{needed[0]} {needed[1].split('=')[0]}" in refused.said
        flags += needed
    loaded = load(desk, "members", listed, *flags)
    assert "added 0.4 points" in loaded.said and "--value tier:Gold=" in loaded.said
    assert newest(desk, 2, "balance", "status", "tier") == [
        ("1200", "active", "TIER1"),
        ("11", "suspended", "NONE"),
    ]
    load(desk, "members", listed, *flags, "--value", "tier:gold=TIER1")
    assert newest(desk, 1, "balance", "tier") == [("11", "TIER1")]


def test_a_column_that_our_own_lists_never_read_costs_no_row_its_place(desk, load):
    listed = "loyalty_id,Mobile,E-mail Address,Customer ID\n8,none,tom@example.com,A\n001001,,,B\n"
    loaded = load(desk, "members", listed)
    assert loaded.counts == (1, 0, 1, 0) and "without their phone" in loaded.said
    assert (desk.member("8").email, desk.member("001001").external_id) == (None, "CRM/7")

    lines = f"{REWARD},Order ID\n1004,{CODES},5,A\n1004,{CODES},6,A\n"
    assert load(desk, "rewards", lines).counts == (2, 0, 0, 0)
    lines = f"{REWARD},Type,Notes,Day part,Expiry\n1004,{CODES},7,PURCHASE,Refund,am,12/27\n"
    assert load(desk, "rewards", lines).counts == (1, 0, 0, 0)


def test_text_files_that_were_misread_or_refused(desk, load):
    for listed, counts, cause in [
        ("loyalty_id,balance\n81,1\n\n1 row,\nExported on 2026-03-04,\nMade by the till,\n", 1, ""),
        ('loyalty_id,balance,Address\n82,2,"1 High St\nLeeds, Yorks, UK"\n', 1, ""),
        ("Card,Name,Points\n71,Al,1\n72,Bo,2\n2,Total,3\nAll customers,,3\n", 2, ""),
        ("loyalty_id,balance\n'083,3.0000000000000004\n", 1, ""),
        ("loyalty_id,balance,external_id\n84,4,,\n85,5,,\n", 2, ""),
        ("loyalty_id,balance,external_id\n86,1,250,\n87,7,\n", 1, "more cells"),
        ("loyalty_id,first_name,phone\n88,Wit, Kim,\n89,Raj,\n", 1, "more cells"),
        ("loyalty_id,first_name\n90,#N/A\n91,#1 fan\n", 1, "spreadsheet error #N/A"),
    ]:
        loaded = load(desk, "members", listed, rejects=bool(cause))
        assert (loaded.counts[0], cause in loaded.said) == (counts, True), listed
    assert desk.balances("81", "82", "083", "84", "87") == [1, 2, 3, 4, 7]
    stray = 'loyalty_id,first_name,balance\n92,"Al,5\n93,Bo",6\n'
    assert "line 2 is never closed" in load(desk, "members", stray, rejects=True).said


def test_a_row_that_takes_points_is_never_credited(desk, load):
    rows = ("Earn,100", "Redeem,60", "Refund,-5", "Online,1")
    listed = "Kind,points,loyalty_id,business_unit,issuer_id,reward_id\n"
    listed += "".join(f"{row},1004,{CODES}\n" for row in rows)
    loaded = load(desk, "rewards", listed.replace("Online", "Bonus"), rejects=True)
    assert "Line 3: This row is of type Redeem" in loaded.said and desk.balances("1004") == [96]

    loaded = load(desk, "rewards", listed.replace("Kind", "Type"), "--value", "type:Redeem=deduct")
    assert "Online do not say" in loaded.said and desk.balances("1004") == [36]


def test_opening_balances_keep_their_last_days_and_are_given_once(desk, load):
    on("03-10")
    listed = (
        "loyalty_id,opening_balance,expires_on\n"
        "1004,300,2031-05-31\n8,20,2031-03-09\n9,30,9999-12-31\n1003,40,\n2004,50,\n"
    )
    desk.till("2004").reward(1)
    loaded = load(desk, "members", listed)
    assert loaded.counts == (2, 1, 2, 0)
    assert "take their points: 1." in loaded.said and "entries already: 1." in loaded.said
    assert expiring(desk.till("1004")) == [("2031-05-31", 300)]

    assert load(desk, "members", listed).counts == (0, 0, 5, 0)
    desk.run("expire")
    assert desk.balances("1004", "8", "9", "1003", "2004") == [300, 0, 30, 3000, 1]


def test_a_workbook_is_read_as_it_is_shown(desk, load):
    guide = [["Column", "Meaning"], ["loyalty_id", "Card number"], ["opening_balance", "Points"]]
    rows = [["Card", "Points", "Tier"], [81, 10, "TIER1"], [82, 20], [83, "#REF!"], [84, "=B2*2"]]
    book = book_of(Guide=guide, Members=rows)
    sheet = book["Members"]
    sheet.merge_cells("C2:C3")
    sheet["A2"].number_format, sheet.row_dimensions[3].hidden = "0000;@", True

    loaded = load(desk, "members", saved(book), rejects=True)
    assert newest(desk, 2, "loyalty_id", "balance", "tier") == [
        ("0081", "10", "TIER1"),
        ("82", "20", "TIER1"),
    ]
    for said in ("Row 3 is hidden", "error #REF!", "Line 5: The opening_balance cell is a formula"):
        assert said in loaded.said

    sheet.merge_cells("B2:B3")
    assert "B2:B3 are merged" in load(desk, "members", saved(book), rejects=True).said
    two = saved(book_of(East=[["Card"], [91]], West=[["Card"], [92]]))
    assert "--sheet East or --sheet West" in load(desk, "members", two, rejects=True).said
    load(desk, "members", two, "--sheet", "west")
    assert newest(desk, 2, "loyalty_id") == [("82",), ("92",)]


def ods(rows):
    return zipped({"content.xml": f'<o:body><t:table t:name="List">{rows}</t:table></o:body>'})


def ods_row(*cells, repeats=1):
    inner = "".join(f"<t:table-cell {about}><p>{text}</p></t:table-cell>" for about, text in cells)
    return f'<t:table-row t:number-rows-repeated="{repeats}">{inner}</t:table-row>'


def test_ods_and_xls_load_too(desk, load):
    rows = ods_row(("", "Card"), ("", "Points")) + ods_row(repeats=1_000_000)
    rows += ods_row(('o:value="81"', "0081"), ('o:value="1200"', "1.200"))
    load(desk, "members", ods(rows))
    assert desk.balances("0081") == [1200]

    def xls(name):
        return gzip.decompress((SAVED / f"{name}.xls.gz").read_bytes())

    assert "has an error" in load(desk, "members", xls("error"), rejects=True).said
    load(desk, "members", xls("members"))
    assert desk.balances("0077", "77") == [1500, 20]
    assert expiring(desk.till("0077")) == [(date(2040, 1, 31).isoformat(), 1500)]


def with_sheet(rows, strings=""):
    """An ordinary workbook, with other XML in it."""
    with zipfile.ZipFile(io.BytesIO(saved(book_of(List=[["a"]])))) as plain:
        parts = {name: plain.read(name) for name in plain.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(parts | {"xl/sharedStrings.xml": f"<sst>{strings}</sst>"})


def test_a_file_past_the_limits_or_of_another_format_is_named(desk, tmp_path):
    long = f"<si><t>{'x' * 30_000}</t></si>"
    wide = ('t:number-columns-repeated="16000"', "x")
    for content, cause in [
        (with_sheet(f"<row>{'<c><v>1</v></c>' * 1000}</row>" * 5001), "5,000,000 cells"),
        (with_sheet("<row>" + '<c t="s"><v>0</v></c>' * 9000 + "</row>", long), "limit of"),
        (with_sheet("<row>" * 100_000), "damaged"),
        (ods(ods_row(wide, repeats=1_000_000)), "5,000,000 cells"),
        (ods(ods_row(("", "x" * 900_000), repeats=1000)), "limit of 200 MB"),
        (zipped({"content.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}), "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "This .xls file"),
        (zipped({"xl/workbook.bin": ""}), ".xlsb"),
        (b"<html><table><tr><td>loyalty_id", "web page"),
    ]:
        (path := tmp_path / "list").write_bytes(content)
        assert cause in desk.run("import", "members", path, fails=True).stderr, cause


def test_flags_that_make_no_sense_say_so(desk, load, tmp_path):
    listed = "Card,Points\n8,1\n"
    for flags, cause in [
        (["--column", "Points"], "Write it as --column"),
        (["--column", "Pts=opening_balance"], "no heading Pts"),
        (["--column", "Points=score"], "score is not a column"),
        (["--set", "tier=A", "--set", "tier=B"], "given twice"),
        (["--value", "Gold=TIER1"], "Write it as --value"),
    ]:
        assert cause in load(desk, "members", listed, *flags, rejects=True).said
    (path := tmp_path / "list").write_text(listed)
    assert desk.run_json("import", "--batch", "list", "--dry-run", "members", path)["created"] == 1


def test_a_phone_number_that_lost_its_plus_keeps_its_one_country_code(desk, load):
    desk.configure(program={"locale": "de-DE"})
    load(desk, "members", "Telefon;Punkte\n4915155501777;1.200\n015155501888;5\n")
    assert newest(desk, 2, "phone", "balance") == [
        ("'+4915155501777", "1200"),
        ("'+4915155501888", "5"),
    ]
