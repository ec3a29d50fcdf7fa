"""What a list does once it is read."""

import io
import subprocess

import openpyxl
import pytest

from services.base import clock
from services.imports import uploads
from tests.harness.desk import DATA, advance
from tests.harness.server import POINTDESK, process_environment, wait_until
from tests.imports.files import upload, work

REWARDS = "loyalty_id,business_unit,issuer_id,reward_id,points,reference,date\n"


def rewards(*rows):
    return REWARDS + "".join(f"{card},GROCERY,SHOP,PURCHASE,{rest}\n" for card, rest in rows)


def test_a_known_member_is_updated_but_not_revived_or_paid_again(desk, load):
    listed = "loyalty_id,first_name,last_name,card_status,opening_balance,colour\n"
    listed += "3003,Louis,,active,9,red\n"
    loaded = load(desk, "members", listed)
    assert loaded.counts == (0, 1, 0, 0) and "ignored: colour" in loaded.said
    assert (desk.member("3003").name, desk.balances("3003")) == ("Louis Diaz", [5000])
    assert desk.till("3003").reserve(500).status == 400

    assert load(desk, "members", listed).counts == (0, 0, 1, 0)
    load(desk, "members", listed, "--update-status")
    assert desk.till("3003").reserve(500).status == 200


def test_rows_are_judged_against_each_other(desk, load):
    listed = (
        "loyalty_id,email,household,household_role\n"
        "1,a@example.com,,\n2,A@example.com,,\n3,tom@example.com,,\n"
        "4,b@example.com,,\n4,c@example.com,,\n5,,,\n5,,,\n"
        "6,,TWO,PRIMARY\n7,,NONE,SECONDARY\n8,,GOOD,SECONDARY\n9,,TWO,PRIMARY\n10,,GOOD,PRIMARY\n"
        "11,,ROSSI,\n12,,ROSSI,\n"
    )
    loaded = load(desk, "members", listed, rejects=True)
    assert loaded.counts == (4, 0, 1, 9)
    for cause in (
        "Line 3: Another member has the email",
        "Line 6: Member 4 is in the file twice, with different details: lines 5 and 6",
        "Line 9: The household TWO needs exactly one primary, and would have 2",
        "Line 10: The household NONE needs exactly one primary, and would have 0",
        "Line 15: The household ROSSI would have 6 members",
    ):
        assert cause in loaded.said


def test_rewards_pass_the_apis_checks_in_file_order_across_batches(desk, load):
    filler = [("1003", f"1,F{n},") for n in range(600)]
    listed = rewards(
        *(("1004", "-1,,"), ("1004", "10,A,"), *filler, ("1004", "-10,,"), ("1004", "-1,B,")),
        *(
            ("1004", "10,A,"),
            ("1004", "11,A,"),
            ("3002", "1,,"),
            ("0", "1,,"),
            ("1004", "1,,2099-01-01"),
        ),
    )
    loaded = load(desk, "rewards", listed, rejects=True)
    assert loaded.counts == (602, 0, 1, 6)
    for cause in (
        "with 0 available",
        "earlier reward",
        "is suspended",
        "No member has",
        "in the future",
    ):
        assert cause in loaded.said
    assert desk.till("1003").reward(1, externalReferenceId="F7").status == 200
    assert desk.balances("1003", "1004") == [3600, 0]


def test_a_corrected_file_credits_only_its_corrected_rows(desk, load):
    same = [("1004", "5,,")] * 2
    assert load(desk, "rewards", rewards(*same, ("1004", "x,,")), rejects=True).counts == (
        2,
        0,
        0,
        1,
    )
    again = load(desk, "rewards", rewards(("1004", "7,,"), *same))
    assert again.counts == (1, 0, 2, 0) and "--batch" in again.said
    assert load(desk, "rewards", rewards(*same), "--batch", "April").counts == (2, 0, 0, 0)
    assert desk.balances("1004") == [27]


def test_the_wrong_kind_of_file_credits_nothing(desk, load):
    desk.till("1004").reward(5)
    exported = desk.run("export", "transactions").stdout

    loaded = load(desk, "rewards", exported, rejects=True)
    assert loaded.counts == (0, 0, 1, 10) and "of type OPENING_BALANCE" in loaded.said
    assert "list of rewards" in load(desk, "members", exported, rejects=True).said


def test_a_killed_import_ends_as_an_uninterrupted_one(desk, tmp_path):
    # The first row is refused only while the later ones have not gone in.
    path = tmp_path / "rewards.csv"
    path.write_text(rewards(("1004", "-3,,"), *[("1004", "1,,")] * 20_000))
    command = [*POINTDESK, "import", "rewards", path]
    with subprocess.Popen(command, env=process_environment(desk.environ)) as process:
        wait_until(lambda: desk.balances("1004")[0])
        process.kill()
    assert desk.balances("1004")[0] < 20_000

    counts = desk.run_json("import", "rewards", path, fails=True)
    assert counts == {"created": 20_000, "updated": 0, "unchanged": 0, "rejected": 1}
    assert desk.balances("1004") == [20_000]


@pytest.mark.parametrize("source", ["command", "csv", "xlsx"])
def test_an_export_loads_into_an_empty_instance_whole(desk, engine, new_desk, load, source):
    names = ("=SUM(A1:A9)", "@home", "-Dash", "'+quoted", 'Say "hi", twice')
    for name in names:
        desk.console("cy").send("/members/new", first_name=name)
    desk.till("2001").spend(3000)
    exported = desk.run("export", "members").stdout_bytes
    content = exported
    if source != "command":
        content = desk.console("aud").client.get(f"/exports/members?format={source}").data
    copy = new_desk(engine)
    copy.run("init")
    copy.run("program", "apply", DATA / "program.toml")

    assert load(copy, "members", content).counts == (17, 0, 0, 0)

    assert copy.run("export", "members").stdout_bytes == exported
    assert {name for [name] in copy.sql("SELECT first_name FROM members")} > set(names)
    assert b",'=SUM" in exported and b",'+1416" in exported
    if source == "xlsx":
        sheet = openpyxl.load_workbook(io.BytesIO(content)).active
        assert sheet["A2"].value == "001001" and {
            cell.data_type for cell in sheet["B"] if cell.value
        } == {"s"}
    assert content.startswith(b"\xef\xbb\xbf") == (source == "csv")


def test_an_upload_past_the_limit_waits_for_approval(desk):
    preview = upload(desk, rewards(*[("1004", "20000,,")] * 2, ("001001", "-10001,,")))
    assert "moves 50,001 points" in preview.text
    preview.submit("Send for approval")
    work(desk)
    assert desk.balances("1004") == [0]

    desk.console("ada").get("/approvals").submit("Approve")
    work(desk)
    assert desk.balances("1004", "001001") == [40000, 1999]


def test_opening_balances_count_against_the_limit_too(desk):
    preview = upload(desk, "loyalty_id,opening_balance\n1,20001\n", "members")
    assert "It will wait for approval" in preview.text


def test_an_upload_never_moves_more_than_its_preview_showed(desk):
    preview = upload(desk, rewards(("1004", "1,,"), ("3002", "90000,,")), user="ada")
    desk.console("mia").send(f"{desk.page_of('3002')}/status", status="active", reason="Back")
    preview.submit("Import")
    work(desk)

    assert "more points than it showed" in preview.console.get(preview.path).text
    assert desk.balances("1004", "3002") == [0, 5000]


def test_another_worker_finishes_an_abandoned_upload(desk):
    preview = upload(desk, rewards(*[("1004", "1,,")] * 1200), user="ada")
    preview.submit("Import"), preview.submit("Import")
    with desk.context():
        stopping = uploads.work_on_next()
        next(stopping), next(stopping), stopping.close()
    work(desk)
    assert desk.balances("1004") == [500]

    advance(2 * clock.MINUTE)
    work(desk)
    assert desk.balances("1004") == [1200]
    assert desk.sql("SELECT * FROM import_chunks") == []


def test_a_mended_rejects_file_and_the_template_load(desk, load):
    page = upload(desk, rewards(("001001", "ten,A,"), ("1004", "1,B,")))
    rejects = page.console.get(f"{page.path}/rejects").response.text
    mended = load(desk, "rewards", rejects.replace(",ten,", ",10,"))
    assert (mended.counts, desk.balances("001001")) == ((1, 0, 0, 0), [12010])
    assert "Warning" not in mended.said

    template = page.console.get("/imports/templates/members").response.text
    assert load(desk, "members", template + "8").counts == (1, 0, 0, 0)
    assert "Discarded" in page.submit("Discard").text
