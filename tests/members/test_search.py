import pytest

from tests.test_query_costs import statements, whole_table_reads


def found(console, text):
    page = console.get("/search/suggestions", query_string={"q": text})
    return page.texts("[role=option] strong")


def enrol(desk, name, **fields):
    body = {"email": f"m{len(desk.sql('SELECT id FROM members'))}@example.org", "lastName": name}
    return desk.till().call("POST", "/client/users", body | fields)["accountId"]


def test_search_forgives_how_things_are_typed(desk):
    console, member = desk.console("cy"), desk.member("001001")
    enrol(desk, "Abroad", phoneNumber="+441614960555", physicalCard="5044-1234-9876")
    enrol(desk, "Symbols", externalIdentifier="///")
    for name in ("山田太郎", "欧阳娜娜", "김민준", "ヤマダハナコ"):
        enrol(desk, name)
    searches = {
        "Renée Côté": (
            *("renee cote", "CÔTÉ, Renée", "cot ren", "RENEE@example", "00-10 01", "crm/7"),
            *("(416) 555-0111", "+1 416 555 0111", "0111", "555-0111"),
            *(member.account_id.upper(), f"\u200b{member.account_id}\u00a0"),
            *("Ms Côté <renee@example.com>", "mailto:renee@example.com", '="001001"'),
        ),
        "Tom O'Hara": ("ohara",),
        "Abroad": (
            *("+44 (0)161 496 0555", "011 44 161 496 0555", "\u202a+44 161 496 0555\u202c"),
            *("0161 496 05", "504412349876", "5044 1234 9876", "**** 9876", "49876"),
        ),
        "Symbols": ("///",),
        "山田太郎": ("太郎", "山田", "太郎 山田"),
        "欧阳娜娜": ("娜娜",),
        "김민준": ("민준", "김"),
        "ヤマダハナコ": ("ハナコ", "ﾊﾅｺ"),
    }
    for name, texts in searches.items():
        for text in texts:
            assert found(console, text) == [name], text
    assert len(found(console, "rossi")) == 4
    assert found(console, "%") == found(console, "zzz") == found(console, "\u200b") == []


def test_search_finds_tokens_transactions_and_references(desk):
    console, till = desk.console("cy"), desk.till("1003")
    rewarded = till.reward(5, externalReferenceId="R 77")["transactionId"]
    token = till.reserve(500)["reservationToken"]
    for text, path in (
        (token, f"/reservations/{token}"),
        (rewarded, f"/transactions/{rewarded}"),
        ("r 77\u200b", f"/transactions/{rewarded}"),
        ("1003", desk.page_of("1003")),
    ):
        assert console.get("/members", query_string={"q": text, "go": 1}).path == path


@pytest.mark.engine("sqlite")
def test_one_match_never_hides_another_and_no_search_reads_a_whole_table(desk):
    console, account_id = desk.console("cy"), desk.member("1002").account_id
    for number in range(25):
        enrol(desk, f"Starts {number}", physicalCard=f"7310{number:04}")
    enrol(desk, "Ends", physicalCard="55557310")
    enrol(desk, "Whole", externalIdentifier="7310")
    enrol(desk, "Alias", externalIdentifier=account_id)
    enrol(desk, "Rings", phoneNumber="+442079460018")
    enrol(desk, "Carded", physicalCard="011442079460018")
    desk.till("1003").reward(-5, externalReferenceId=account_id)

    with statements(desk) as seen:
        assert found(console, "7310")[:2] == ["Whole", "Ends"]
        assert found(console, account_id) == ["Tom O'Hara", "Alias", f"Deduction {account_id}"]
        assert found(console, "011 44 20 7946 0018") == ["Carded", "Rings"]
        assert found(console, "太郎 山田") == []
    assert whole_table_reads(desk, [each for each in seen if each.startswith("SELECT")]) == []
