import pytest

from tests.desk.steps import Staff
from tests.harness.books import on
from tests.vouchers.steps import buy, held, look_up, offer, use

pytestmark = pytest.mark.engine("sqlite")


def test_a_reps_vouchers_for_one_member_add_up_against_their_limit(desk):
    offer(desk)
    desk.configure(staff_limits={"csr": {"per_day": 5000, "per_move": 1000}})
    rep, till, new = desk.console("cy"), desk.till("1003"), f"{desk.page_of('1003')}/vouchers/new"
    form = rep.get(new)
    for _ in range(2):  # a double click
        page = form.submit(voucher="FIVE", reason="Asked")
    assert page.path == "/vouchers/1"
    assert (len(held(till)), till.points()[0]) == (1, 2500)

    assert "is issued" in rep.send(new, voucher="FIVE", reason="Asked").response.text
    assert "sent for approval" in rep.send(new, voucher="FIVE", reason="Asked").response.text
    assert len(held(till)) == 2
    short = rep.send(f"{desk.page_of('1002')}/vouchers/new", voucher="TWELVE", reason="Typed")
    assert "has 600 available" in short.text
    assert short.values()["reason"] == "Typed"


def test_staff_cancel_a_voucher_for_as_long_as_it_is_available(desk):
    on("03-10")
    offer(desk)
    desk.configure(limits={"void_within": "2d"})
    (lost, bought), (spent, _) = (buy(desk.till("1003")) for _ in range(2))
    on("03-20")
    rep, till = desk.console("cy"), desk.till("1003")
    use(till, spent)
    assert till.void(bought).error == "Transaction is older than 2 days."

    assert "its code stops working" in rep.get(f"/transactions/{bought}/void").text
    assert rep.get(f"/transactions/{bought}").html.css('a[href="/vouchers/1"]')
    assert "has been used" in rep.send("/vouchers/2/cancel", reason="Lost").text
    assert "Cancelled" in rep.send("/vouchers/1/cancel", reason="Lost").text

    assert (look_up(till, lost)["status"], till.points()[0]) == ("CANCELLED", 2500)
    assert "cannot be printed" in rep.get("/vouchers/1/print").text


def test_a_code_is_found_by_search_and_shown_only_on_the_record(desk):
    offer(desk)
    code, bought = buy(desk.till("1003"))
    rep, auditor, page = desk.console("cy"), desk.console("aud"), desk.page_of("1003")
    typed = code.lower().replace("-", " ")
    assert rep.get(f"/members?q={typed}&go=1").path == "/vouchers/1"
    assert "Five off" in rep.get(f"/members?q={typed}").text
    assert "Five off" in rep.get(f"/search/suggestions?q={typed}").text

    assert code in rep.get("/vouchers/1/print").text

    assert auditor.get("/vouchers/1/print").status == 403
    for path in (page, f"{page}/vouchers", "/vouchers/1", f"/transactions/{bought}", "/audit"):
        seen = auditor.get(path)
        assert "Five off" in seen.text
        assert code[:9] not in seen.response.text
    lines = Staff(desk, "ada").report("staff-actions")
    assert ("cy", "Voucher shown") in [(line["Staff"], line["Action"]) for line in lines]


def test_a_manager_defines_changes_and_retires_a_voucher(desk):
    manager, till = desk.console("mia"), desk.till("1003")
    typed = {"id": "FIVE", "name": "Five off", "points": "500", "currency": "USD"}
    typed |= {"redeemer_id": "STORES", "business_unit": "GROCERY", "valid_for": "30d"}

    def offered():
        return [each["value"]["amount"] for each in till.call("GET", "~/voucher-definitions").body]

    assert list(manager.send("/program/edit/voucher", **typed, amount="5.001").errors) == ["amount"]
    assert "500 points buy $5.00" in manager.send("/program/edit/voucher", **typed, amount="5").text
    code, _ = buy(till)
    manager.send("/program/edit/voucher?key=FIVE", amount="7.50")
    assert offered() == ["7.50"]
    manager.send("/program/retire/voucher?key=FIVE")
    assert (offered(), use(till, code)["value"]["amount"]) == ([], "5.00")
