import csv
from datetime import datetime

from services.base import calendar, clock
from tests.events.sending import send
from tests.harness.desk import advance
from tests.harness.receiver import Receiver


def test_an_auditor_sees_who_has_which_access_and_when_they_last_used_it(desk):
    clock.stop_at(start := clock.now() // 1000 * 1000)
    rep = desk.console("cy")
    desk.run("user", "invite", "=kim", "--role", "csr")
    desk.run("user", "disable", "max")
    with Receiver() as receiver:
        desk.run("webhook", "add", f"{receiver.url}?token=hidden")
        desk.till("1004").reward(1)
        send(desk)
    advance(5 * clock.MINUTE)
    rep.get("/reservations")
    desk.rule_api("getRedemptionRule/1", user="mia")
    advance(5 * clock.MINUTE)

    auditor = desk.console("aud")
    page, file = auditor.get("/access"), auditor.get("/access/export").response.text
    rows = {row["name"]: row for row in csv.DictReader(file.lstrip("\ufeff").splitlines())}

    def minutes(name):
        used = rows[name]["last_used"]
        return used and (calendar.to_instant(datetime.fromisoformat(used)) - start) // clock.MINUTE

    names = ("cy", "mia", "aud", "cleo", "tills", "airline", "127.0.0.1")
    assert [minutes(name) for name in names] == [5, 5, 10, "", 0, "", 0]
    assert [(rows[name]["status"], rows[name]["ways_in"]) for name in ("cy", "max", "'=kim")] == [
        ("active", "password"),
        ("disabled", ""),
        ("invited", "one-time link"),
    ]
    assert rows["airline"]["access"] == "Rewards as AIR; Redeems as CHARITY; Sees its own history"
    assert all(name in page.text for name in names) and "hidden" not in page.text + file
    assert desk.audited("data.exported") == ["aud"]
