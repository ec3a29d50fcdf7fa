import gzip
import io
import json
from pathlib import Path

import pytest
from sqlalchemy import MetaData
from sqlalchemy.exc import DBAPIError

from models.base import db
from services.access import sessions
from services.members import erased
from services.redeeming import voucher_uses, vouchers
from tests.earning.conftest import POINT_A_DOLLAR, give_rules
from tests.vouchers.steps import exchange

LIST = """\
loyalty_id,first_name,last_name,email,phone,external_id,opening_balance,household,household_role
7001,Zoë,Quillfeather,zq.first@example.org,+14165550871,KEY-88213,960,TheQuillfeathers,PRIMARY
7002,Bram,Oakes,bram@example.org,,,700,TheQuillfeathers,SECONDARY
7003,Cato,Oakes,cato@example.org,,,0,TheQuillfeathers,SECONDARY
"""
VOUCHER = {"id": "FIVE", "name": "Five off", "redeemer_id": "STORES", "business_unit": "GROCERY"}
VOUCHER |= {"points": 40, "amount": "5.00", "currency": "USD", "valid_for": "30d"}
DETAILS = (
    *("zoë", "zo\\u00eb", "zoe q", "quillfeather", "zq.first", "zqfirst", "zq.second", "zqsecond"),
    *("5550871", "555-0871", "1780555", "5550872", "2780555", "key-88213", "key88213", "elm lane"),
)


def leaks_in_tables(desk):
    """By reflection, so that a table which is added later is searched too."""
    with desk.context():
        (stored := MetaData()).reflect(db.session.connection())
        return {
            (table.name, name, detail)
            for table in stored.tables.values()
            for row in db.session.execute(table.select())
            for name, value in row._mapping.items()
            for detail in leaks_in(value if isinstance(value, bytes) else str(value).encode())
        }


def leaks_in(content):
    content = content.lower()
    return [detail for detail in DETAILS if detail.encode() in content]


def leaks_in_files(desk):
    files = (path for path in Path(desk.app.instance_path).rglob("*") if path.is_file())
    return {(path.name, detail) for path in files for detail in leaks_in(path.read_bytes())}


def enrol_by_list(desk, tmp_path):
    (listed := tmp_path / "members.csv").write_text(LIST, encoding="utf-8")
    desk.run("import", "members", listed)
    return desk.console("mia"), desk.page_of("7001")


def close_and_erase(console, page):
    console.send(f"{page}/close", reason="Zoë asked", write_off=True)
    assert "is erased" in console.send(f"{page}/erase", confirm=True).text


def notes_of(desk, card):
    wanted = "SELECT detail FROM activities WHERE kind = 'note' AND member_id = :id ORDER BY id"
    return [note for [note] in desk.sql(wanted, id=desk.member(card).id)]


def test_erasing_a_survivor_erases_the_account_that_was_merged_into_it(desk, tmp_path):
    console, page = enrol_by_list(desk, tmp_path)
    till = desk.till().serving("7001", correlationId="zq.first@example.org")
    till.reward(40, externalReferenceId="welcome-KEY-88213", key="KEY-88213")
    till.spend(500)
    console.send(f"{page}/note", note="Lives at Elm Lane")
    console.send(f"{desk.page_of('7002')}/note", note="Is Zoë Quillfeather's brother")
    desk.run("merge", "7001", "1004")
    console.send(f"{desk.page_of('001001')}/merge?other=1004", note="Zoë rang")
    assert "zq.first@example.org" in console.get(f"{page}/data").response.text

    close_and_erase(console, page)
    assert leaks_in_tables(desk) == set()


def test_erasure_reaches_a_voucher_that_only_the_household_paid_for(desk, tmp_path):
    console, page = enrol_by_list(desk, tmp_path)
    desk.configure(vouchers=[VOUCHER])
    till = desk.till().serving("7001", channel="app-KEY-88213")
    till.reward(-960)
    bought = exchange(till, key="five-KEY-88213")["transactionId"]
    assert desk.balances("7001", "7002") == [0, 660]
    assert till.void(bought, key="undo-KEY-88213").status == 200

    close_and_erase(console, page)
    assert leaks_in_tables(desk) == set()


def test_after_erasure_the_person_is_in_no_table_file_or_backup(desk, tmp_path, new_desk):
    desk.run("webhook", "add", "http://127.0.0.1:9/unused", "--all-events")
    give_rules(desk, POINT_A_DOLLAR, vouchers=[VOUCHER])
    console, page = enrol_by_list(desk, tmp_path)
    till = desk.till().serving("7001", correlationId="zq.first@example.org")
    receipt = till.reward(40, externalReferenceId="welcome-KEY-88213", key="KEY-88213")
    till.reward(-40, externalReferenceId="welcome-KEY-88213", channel="Zoë's app")
    till.void(till.spend(500), key="void-1")
    held = till.reserve(500, key="hold-1")["reservationToken"]
    till.void(till.redeem(held, externalReferenceId="zq.first@example.org")["transactionId"])
    bought = till.buy("20.00", externalReferenceId="KEY-88213/1", channel="Zoë's app")
    assert till.give_back(bought, externalReferenceId="KEY-88213/2").status == 200
    gift = till.buy([("For Zoë Quillfeather", 2, "0.50", "KEY-88213")], storeId="KEY-88213")
    assert till.give_back(gift, ("For Zoë Quillfeather", 1)).status == 200
    with desk.context():
        caller = sessions.identify(till.token, till.session)
        made = vouchers.exchange(caller.program, caller.session, "FIVE", "GROCERY", caller.actor)
        voucher_uses.use(made.voucher.code, "GROCERY", "KEY-88213/3", None, caller.actor)
        voucher_uses.restore(made.voucher.code, "KEY-88213/3", None, caller.actor)
        assert till.void(made.voucher.transaction_id).status == 200
    till.reward(5, rewardId="Quillfeather")
    token = desk.till("7002").reserve(500)["reservationToken"]
    console.send(f"/reservations/{token}/release", reason="Zoë Quillfeather asked")
    console.send(f"{page}/edit", email="zq.second@example.org", phone="+14165550872")
    console.send(f"{page}/note", note="Lives at 1 Elm Lane")
    desk.console("cy").send(f"{page}/reward", points="3100", note="For Zoë").submit("Send")
    stranger = desk.page_of("1002")
    console.send(f"{stranger}/note", note="Sent by ZOE QUILLFEATHER, (416) 555-0871")
    console.send(f"{stranger}/reward", points="5", note="Told zq.first@example.org").submit("Add")
    console.send(f"{stranger}/edit", email_book="own=tom@example.com\npal=ZQ.second@example.org")
    spoilt = LIST.replace("7001", "7.001E+3").replace("7003", "7.003E+3").encode()
    (tmp_path / "spoilt.csv").write_bytes(spoilt)
    desk.run("import", "members", tmp_path / "spoilt.csv", fails=True)
    console.send("/imports/new", file=(io.BytesIO(spoilt), "quillfeather.csv"))
    assert "Close the account" in console.get(f"{page}/erase").text
    before = {table for table, _, _ in leaks_in_tables(desk)}
    assert before >= {"households", "idempotency_records", "transactions", "member_sessions"}
    assert before >= {"imports", "import_problems", "voucher_uses"}

    close_and_erase(console, page)

    assert leaks_in_tables(desk) == set()
    assert leaks_in_files(desk) == set()
    desk.run("backup", backup := tmp_path / "backup")
    assert leaks_in(gzip.decompress(backup.read_bytes())) == []
    assert "cato@example.org" in str(desk.sql("SELECT cells FROM import_problems"))
    assert desk.member("1002").email_book == {"own": "tom@example.com"}
    assert desk.member("7002").household_id == desk.member("7003").household_id is not None
    assert "welcome-[erased]" in console.get(f"/transactions/{receipt['transactionId']}").text
    assert "erased" in console.send(f"{page}/note", note="Zoë").text

    # The figures and the people who acted stay, for the log and for other systems.
    log = desk.console("aud").get("/audit", query_string={"member": "7001"}).text
    assert "960" in log and "3,100" in log and desk.audited("member.erased") == ["mia"]
    sent = desk.sql("SELECT body FROM deliveries WHERE member_id = :id", id=desk.member("7001").id)
    events = [json.loads(body) for [body] in sent]
    assert -960 in [each["data"].get("points") for each in events]
    assert [each["data"] for each in events if each["type"] == "MEMBER_ERASED"] == [
        {"accountId": till.account_id, "loyaltyId": "7001"}
    ]

    # Another instance, with another secret, still knows who may not be brought back.
    (restored := new_desk("sqlite")).run("restore", backup)
    with restored.context():
        for column, theirs in (
            ("email_key", {"zq.first@example.org", "zq.second@example.org"}),
            ("phone", {"+14165550871", "+14165550872"}),
            ("external_id", {"KEY-88213"}),
        ):
            assert erased.among_values(column, {*theirs, "bram@example.org"}) == theirs


@pytest.mark.engine("sqlite")
def test_other_members_lose_only_the_words_that_name_the_person(desk):
    console = desk.console("mia")
    console.send(f"{desk.page_of('2003')}/edit", phone="+14165550113", external_id="600")
    notes = {
        "2002": ("Eva rang about Leo Rossi's card", "[erased] rang about Leo Rossi's card"),
        "1002": ("Eva at the shop gave 600 points", "Eva at the shop gave 600 points"),
        "3002": ("Rossi, Éva (+1 416 555 0113) left", "[erased] ([erased]) left"),
        "1003": ("Call 416 555 0113, not Eva Rossi", "Call 416 555 0113, not [erased]"),
        "3003": ("Neva Rossi, jo.eva@example.com", "Neva Rossi, jo.eva@example.com"),
        "3004": ("Eva, of card 2003, paid", "[erased], of card 2003, paid"),
    }
    for card, (written, _) in notes.items():
        console.send(f"{desk.page_of(card)}/note", note=written)

    close_and_erase(console, desk.page_of("2003"))

    assert {card: notes_of(desk, card) for card in notes} == {
        card: [left] for card, (_, left) in notes.items()
    }
    assert (desk.member("2002").name, desk.member("1003").phone) == ("Leo Rossi", "+14165550113")
    assert "ROSSI" not in desk.run("export", "members").stdout


def test_the_ledger_lets_only_an_erased_members_references_change(desk):
    for card in ("1002", "1003"):
        desk.till(card).reward(5, externalReferenceId="R-1")
    close_and_erase(desk.console("mia"), desk.page_of("1002"))
    for card, change in (("1003", "reference = 'R-2'"), ("1002", "actor = 'nobody'")):
        with pytest.raises(DBAPIError, match="never changed"):
            desk.sql(f"UPDATE transactions SET {change} WHERE member_id = {desk.member(card).id}")


def test_a_member_downloads_as_one_file_with_nobody_elses_details(desk):
    console, page = desk.console("cy"), desk.page_of("2001")
    give_rules(desk, POINT_A_DOLLAR)
    desk.till("2001").spend(600)
    desk.till("2001").buy("12.50", storeId="Quay")
    console.send(f"{page}/note", note="Prefers email")
    console.send(f"{page}/edit", email="pia.r@example.com")

    link = console.get(page).html.css_first("a[download]").attributes["href"]
    response = console.get(link).response

    data = response.json
    assert response.headers["Content-Disposition"].startswith("attachment")
    assert data["profile"]["email"] == "pia.r@example.com"
    assert data["earlier_details"] == {"email": ["pia@example.com"]}
    assert [(each["type"], each["points"]) for each in data["transactions"]] == [
        ("OPENING_BALANCE", 3000),
        ("ADHOC_REDEEM", -300),
        ("PURCHASE", 12),
    ]
    assert (data["points"]["balance"], data["reservations"][0]["state"]) == (2712, "redeemed")
    [bought] = data["purchases"]
    [line] = bought["lines"]
    assert (bought["store"], line["quantity"], line["amount"]) == ("Quay", "1", "12.50")
    assert "Prefers email" in response.text and "Leo" not in response.text
    assert desk.audited("data.exported") == ["cy"]
