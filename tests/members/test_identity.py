import json
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from babel import Locale

from services.base.database import schema
from services.members import card_numbers, contact
from tests.harness.desk import DATA, PASSWORD, all_at_once
from tests.members.test_search import found


def enrol(till, email, **fields):
    return till.call("POST", "/client/users", {"email": f"{email}@example.org", **fields})


def start(till, identifier, kind="LOYALTY_ID", **body):
    return till.start_session(quote(identifier, safe=""), kind, **body)


def test_only_a_long_number_ignores_its_grouping():
    for spelling in ("5044 1234", "5044-12-34", "5044\u00a01234", "\ufeff5044\u20111234\u200b "):
        assert card_numbers.key_of(spelling) == "50441234"
    for other in ("504-1234", "AB12-3456-7890", "5044.1234"):
        assert card_numbers.key_of(other) == other


def test_a_phone_number_keeps_the_country_code_that_it_has():
    for locale, typed, meant in (
        ("de_DE", "4915155501610", "+4915155501610"),
        ("de_DE", "49 30 12345678", "+493012345678"),
        ("de_DE", "447911123456", "+447911123456"),
        ("de_DE", "15155501610", "+4915155501610"),
        ("de_DE", "0491 1234567", "+494911234567"),
        ("it_IT", "393 123 4567", "+393931234567"),
        ("en_IN", "9123456789", "+919123456789"),
        ("en_CA", "\u202a416\u00a0555\u20110111\u202c", "+14165550111"),
    ):
        program = SimpleNamespace(formats=SimpleNamespace(locale=Locale.parse(locale)))
        assert contact.clean_phone(program, typed) == meant, typed


def test_a_name_is_read_as_it_looks():
    for pasted, name in (
        ("\ufeff Ana\u00a0Maria\u200b", "Ana Maria"),
        ("van\r\nDam", "van Dam"),
        ("山田\u3000太郎", "山田\u3000太郎"),
        ("\u0639\u0644\u06cc\u200c\u0631\u0636", "\u0639\u0644\u06cc\u200c\u0631\u0636"),
        ("\u200b\u3164", None),
    ):
        assert contact.clean_name(pasted, "first_name") == name


def test_a_card_is_one_card_at_every_door(desk):
    till, console = desk.till(), desk.console("mia")
    account_id = enrol(till, "one", physicalCard="504412349876")["accountId"]
    assert start(till, "5044 1234 9876")["accountId"] == account_id
    assert enrol(till, "two", physicalCard="5044-1234-9876").status == 409
    assert "card" in console.send("/members/new", card="5044 12349876").errors
    replacing = f"{desk.page_of('1002')}/replace-card"
    assert "new_card" in console.send(replacing, new_card="5044 1234 9876", reason="Worn").errors

    console.send(replacing, new_card="\u200b5044 1234 9877", reason="Worn")

    scanned = till.serving("504412349877")
    assert scanned.account_id == desk.member("1002").account_id
    assert scanned.spend(500)
    desk.configure(households={"logic": "REQUEST_DEFINED"})
    console.send(f"/members/{account_id}/household/add", member="5044-1234-9877")
    primary = till.serving("504412349876")
    assert primary.reward(400).status == 200
    named = {"5044-1234-9877": 100, f" {account_id.upper()}": 400}
    assert primary.reserve(500, contributions=named).status == 200


@pytest.mark.engine("postgresql")
def test_two_spellings_at_once_enrol_one_member(desk):
    till = desk.till()
    cards = ("5044 1234 9876", "5044-1234-9876", "504412349876", "504412 349876")
    answers = all_at_once(
        *(lambda n=n: enrol(till, f"m{n}", physicalCard=cards[n]) for n in range(len(cards)))
    )
    assert sorted(each.status for each in answers) == [200, 409, 409, 409]


@pytest.mark.engine("sqlite")
def test_any_identifier_that_can_be_stored_finds_its_member(desk):
    till = desk.till()
    for number, text in enumerate(
        ("/31", "//", "31/", "a//b", "x/sessions", "..", "50% ?#é", "\\")
    ):
        account_id = enrol(till, f"m/{number}", externalIdentifier=text)["accountId"]
        assert start(till, text, "EXTERNAL_ID")["accountId"] == account_id, text
        assert start(till, f"m/{number}@example.org", "EMAIL")["accountId"] == account_id


@pytest.mark.engine("sqlite")
def test_what_cannot_be_seen_is_no_part_of_an_identifier_or_a_reference(desk):
    def padded(text):
        return f"\u00a0\u200e{text}\u200b\n"

    till, member = desk.till(), desk.member("001001")
    for kind, text in (
        ("LOYALTY_ID", "001001"),
        ("ACCOUNT_ID", member.account_id),
        ("EMAIL", member.email),
        ("PHONE_NUMBER", member.phone),
        ("EXTERNAL_ID", member.external_id),
    ):
        assert start(till, padded(text), kind)["accountId"] == member.account_id
    assert enrol(till, "new", externalIdentifier=padded("CRM/7")).status == 409
    assert till.call("POST", "/client/users", {"email": padded(member.email)}).status == 409

    till = till.serving("1002", correlationId=padded("lane-4"))
    assert till.session == "lane-4"
    till.session = quote(padded("lane-4"))
    first = till.reward(120, externalReferenceId="R-77  ", businessUnit=padded("GROCERY"))
    for spelling in ("R-77", padded("R-77")):
        assert till.reward(120, externalReferenceId=spelling).body == first.body
    token = till.reserve(500, redemptionId=padded("AT_TILL"))["reservationToken"]
    spent = till.redeem(padded(token), externalReferenceId=padded("R-78"))["transactionId"]
    assert till.redeem(token, externalReferenceId="R-78")["transactionId"] == spent
    assert till.void(padded(spent)).status == 200
    assert till.cancel(quote(padded(till.reserve(500)["reservationToken"]))).status == 200
    assert till.points() == (720, 720)


@pytest.mark.engine("sqlite")
@pytest.mark.parametrize("status", ["lost_or_stolen", "fraud_abuse"])
def test_a_stolen_card_never_reveals_its_replacement(desk, status):
    desk.configure(households={"logic": "REQUEST_DEFINED"})
    console, earlier = desk.console("mia"), desk.till("2001")
    token = earlier.reserve(500)["reservationToken"]
    for old, new in (("2001", "77700011"), ("2002", "77700022")):
        page = f"{desk.page_of(old)}/replace-card"
        console.send(page, status=status, new_card=new, reason="Stolen")
    console.send(
        f"{desk.page_of('1002')}/replace-card", status="damaged", new_card="88", reason="x"
    )

    assert start(earlier, "2001")["loyaltyId"] == "2001"
    assert start(earlier, "1002")["loyaltyId"] == "88"
    answers = [enrol(earlier, "thief", physicalCard="2001")]
    for thief in (earlier, desk.till("2001")):
        answers += [thief.reward(5), thief.redeem(token), thief.prefer(500)]
        answers += [thief.reserve(9000, contributions={"2001": 9000}), thief.reserve(500)]
        answers += [
            thief.call("GET", f"~/{path}") for path in ("balance", "transactions/history/v2")
        ]
    primary = desk.till("77700011")
    answers.append(primary.reserve(2500, contributions={"2002": 2500}))
    assert "contributor 2002 has" in answers[-1].body["detail"]
    console.send(f"{desk.page_of('2002')}/fraud-block/set", reason="Stolen")
    answers += [primary.reserve(500, contributions={"2002": 500}), primary.redeem(token)]
    assert "777000" not in str([each.body for each in answers])


def test_an_upgrade_reads_what_the_release_stored(new_desk, engine):
    desk = new_desk(engine)
    with desk.context():
        schema.migrate("0002")
    cards = ("5044 1234 9876", "5044-1234-9876", "6011 0000 1111", "601100001111", "\u200b42")
    for key, card in enumerate(cards, 1):
        desk.sql(
            "INSERT INTO members (id, account_id, loyalty_id, created_at, last_name, phone, "
            "external_id, email_book, status, tier, fraud_block, can_redeem, balance, entry_count, "
            "preference_armed) VALUES (:key, :account, :card, 0, :name, :phone, :external, '{}', "
            "'active', 'NONE', false, false, 0, 0, false)",
            **{"key": key, "account": f"a{key}", "card": card, "phone": f"+1416555020{key}"},
            name="山田太郎" if key == 1 else f"Member {key}",
            external={1: "X1\u200b", 2: "X2", 3: "X2\u200b"}.get(key),
        )
        desk.sql("INSERT INTO cards VALUES (:card, :key, 'active', 0)", card=card, key=key)
    for key, action, subject, after in (
        (1, "household.changed", "Left the household", {"household_id": None}),
        (2, "household.changed", "May now redeem", {"can_redeem": True}),
        (3, "member.edited", "Profile changed: email book", {"email_book": "a=b@example.org"}),
        (4, "household.changed", "Left the household", {"household_id": None}),
        (4, "member.edited", "Updated from a list: household", {"household": "Lake"}),
        (5, "member.enrolled", "Enrolled", {"email_book": None}),
    ):
        desk.sql(
            "INSERT INTO audit_log (created_at, actor, action, member_id, subject, after) "
            "VALUES (0, 'cy', :action, :key, :subject, :after)",
            **{"action": action, "key": key, "subject": subject, "after": json.dumps(after)},
        )

    desk.run("init")
    desk.run("program", "apply", DATA / "program.toml")
    desk.partners["tills"] = desk.run_json("partner", "add", "tills")
    desk.run("user", "add", "cy", "--role", "csr", "--password-stdin", stdin=PASSWORD)

    till, console = desk.till(), desk.console("cy")
    for key, card in enumerate(cards, 1):
        assert start(till, card)["accountId"] == f"a{key}"
    assert start(till, "504412349876").body["errorCode"] == "AMBIGUOUS_IDENTIFIER"
    assert start(till, "42")["accountId"] == "a5"
    for text, account_id in (("X1", "a1"), ("X2", "a2"), ("X2\u200b", "a3")):
        assert start(till, text, "EXTERNAL_ID")["accountId"] == account_id
    assert found(console, "太郎") == found(console, "0201") == ["山田太郎"]
    assert found(console, "9876") == found(console, "504412349876") == ["山田太郎", "Member 2"]
    marks = "SELECT household_by_hand, privilege_by_hand, email_book_by_hand FROM members"
    assert desk.sql(f"{marks} ORDER BY id") == [
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 1),
        (0, 0, 0),
        (0, 0, 0),
    ]


@pytest.mark.engine("sqlite")
def test_an_old_list_leaves_alone_what_staff_did_by_hand(desk):
    console = desk.console("mia")
    console.send(f"{desk.page_of('2003')}/household/remove", reason="Moved out")
    console.send(f"{desk.page_of('2002')}/household/privileges", place="contributes")
    console.send(f"{desk.page_of('001001')}/edit", email_book="bank=new@example.org")

    def by_hand():
        left, demoted, edited = map(desk.member, ("2003", "2002", "001001"))
        return [not left.household_id, not demoted.can_redeem, "new" in edited.email_book["bank"]]

    assert "by hand" in desk.run("import", "members", DATA / "members.csv").output
    assert by_hand() == [True, True, True]
    desk.run("import", "members", DATA / "members.csv", "--update-status")
    assert by_hand() == [False, False, False]


@pytest.mark.engine("sqlite")
def test_what_is_pasted_from_an_email_finds_the_member_at_the_till_too(desk):
    till = desk.till()
    enrolment = {"email": "Al Ames <al@example.com>", "phoneNumber": "0044 161 496 0555"}
    card = till.call("POST", "/client/users", enrolment)["loyaltyId"]
    assert (desk.member(card).email, desk.member(card).phone) == ("al@example.com", "+441614960555")
    for pasted in ("mailto:AL@example.com", "A. Ames <al@example.com>"):
        assert till.start_session(pasted, "EMAIL")["loyaltyId"] == card
