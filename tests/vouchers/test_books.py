import pytest

from tests.harness.books import on, report
from tests.vouchers.steps import buy, held, offer, restore, use


def unused(desk, month):
    rows = report(desk, "liability", month)
    return [list(row.values())[1:] for row in rows if row["Line"] == "Unused vouchers"]


def test_unused_vouchers_are_as_of_the_end_of_the_period(desk):
    on("03-10")
    offer(desk, twelve={"currency": "CAD"})
    till = desk.till("001001")
    used, restored, used_later, cancelled, cancelled_later, _ = (buy(till) for _ in range(6))
    buy(till, "TWELVE")
    use(till, used[0]), use(till, restored[0]), till.void(cancelled[1])
    on("04-01", "00:00")
    till = desk.till("001001")
    use(till, used_later[0]), restore(till, restored[0]), till.void(cancelled_later[1])

    march = [["2500", "CAD", "12.00"], ["0", "USD", "15.00"]]
    assert unused(desk, "2031-02") == [["0", "USD", "0.00"]]
    assert unused(desk, "2031-03") == march
    assert unused(desk, "2031-04") == [["2000", "CAD", "12.00"], ["0", "USD", "10.00"]]
    [_, dollars] = sorted(report(desk, "redeemers", "2031-03"), key=lambda row: row["Currency"])
    assert (dollars["Net points"], dollars["Net value"]) == ("2500", "25.00")

    desk.run("close", "2031-03")
    desk.configure(vouchers=[])
    on("05-01")
    assert unused(desk, "2031-03") == march
    assert unused(desk, "2031-04") == [["1000", "CAD", "12.00"], ["0", "USD", "0.00"]]


def test_a_backup_keeps_vouchers_and_their_uses(desk, new_desk, engine, tmp_path):
    offer(desk)
    till = desk.till("1003")
    (used, _), (available, _) = buy(till), buy(till)
    use(till, used)
    desk.run("backup", tmp_path / "backup")

    other = new_desk("sqlite" if engine == "postgresql" else "postgresql")
    other.run("init")
    other.run("restore", tmp_path / "backup")

    other.partners = desk.partners
    there = other.till("1003")
    assert held(there) == held(till)
    answers = use(there, used), use(there, used, "R2"), use(there, available), buy(there)
    assert [each.status for each in answers[:3]] == [200, 409, 200]
    other.run("verify")


@pytest.mark.parametrize(
    ("column", "wrong", "said"),
    [
        ("state", "AVAILABLE", "its uses disagree"),
        ("state", "CANCELLED", "whether it was cancelled"),
        ("value_minor", 5000, "has another value"),
        ("points", 1, "cost other points"),
        ("business_unit", "FUEL", "does not match its exchange"),
        ("expires_at", 0, "used after it expired"),
    ],
)
@pytest.mark.engine("sqlite")
def test_verify_names_a_voucher_that_was_altered(desk, column, wrong, said):
    offer(desk)
    code, bought = buy(till := desk.till("1003"))
    use(till, code)
    [[right]] = desk.sql(f"SELECT {column} FROM vouchers")

    desk.sql(f"UPDATE vouchers SET {column} = :value", value=wrong)

    output = desk.run("verify", fails=True).output
    assert said in output and bought in output and code not in output
    desk.sql(f"UPDATE vouchers SET {column} = :value", value=right)
