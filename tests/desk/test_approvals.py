"""Manual rewards and voids, under staff limits."""

import pytest

from services.base import clock
from tests.harness.desk import advance, all_at_once


def reward(desk, user, points, card="1003", **typed):
    form = desk.console(user).get(f"{desk.page_of(card)}/reward")
    return form.submit(points=str(points), **typed).submit()


def test_a_reward_is_confirmed_with_both_balances_and_issued_once(desk):
    form = desk.console("cy").get(f"{desk.page_of('1003')}/reward")
    confirm = form.submit(points="1,500", direction="take", note="Paid twice")
    assert confirm.texts(".sum strong") == ["3,000", "−1,500", "1,500"]
    assert desk.balances("1003") == [3000]
    assert confirm.values()["note"] == "Paid twice"

    pages = [*all_at_once(confirm.submit, confirm.submit), confirm.submit()]

    assert all("Took 1,500 points." in page.text for page in pages)
    assert desk.balances("1003") == [1500]
    assert desk.audited("reward.issued") == ["cy"]
    assert "already sent" in confirm.submit(points="7").submit("Take 7").text


@pytest.mark.parametrize(
    ("locale", "typed", "points"),
    [
        *(("en-US", bad, None) for bad in ("12,50", "12.5", "1.000", "1e3", "0", "-5", "1,2,5")),
        ("en-US", "1 250", 1250),
        ("fr-CA", "12,50", None),
        ("fr-CA", "1,500", None),
        ("de-DE", "1.250", 1250),
    ],
)
@pytest.mark.engine("sqlite")
def test_typed_points_are_read_by_the_locale_or_refused(desk, locale, typed, points):
    desk.configure(program={"locale": locale})
    page = desk.console("cy").send(f"{desk.page_of('1004')}/reward", points=typed)
    if points:
        page.submit()
    else:
        assert "points" in page.errors and page.values()["points"] == typed
    assert desk.balances("1004") == [points or 0]


def test_the_live_check_asks_the_same_service(desk):
    console, path = desk.console("cy"), f"{desk.page_of('1002')}/reward"
    typed = console.get(path).values() | {"direction": "take", "step": "check"}
    assert "600 available" in console.post(path, **typed | {"points": "601"}).errors["points"]
    checked = console.post(path, **typed | {"points": "599"})
    assert checked.texts(".sum strong")[::2] == ["600", "1"] and desk.balances("1002") == [600]
    forged = console.post(path, **typed | {"points": "1", "reward_id": '["SHOP", "PURCHASE"]'})
    assert "reward_id" in forged.errors


def test_the_daily_limit_counts_both_signs_and_turns_over(desk):
    advance(0)
    reward(desk, "cy", 2000)
    reward(desk, "cy", 2000, direction="take")
    assert (
        "1,000 points left today" in desk.console("cy").get(f"{desk.page_of('1003')}/reward").text
    )
    assert "Sent for approval" in reward(desk, "cy", 1001).text
    advance(25 * clock.HOUR)
    assert "Added 1,001" in reward(desk, "cy", 1001).text


def test_simultaneous_rewards_cannot_pass_the_limit_together(desk):
    path = f"{desk.page_of('1004')}/reward"
    forms = [desk.console("cy").send(path, points="2000") for _ in range(5)]
    all_at_once(*(form.submit for form in forms))
    assert desk.balances("1004") == [4000]


def test_an_over_limit_reward_waits_and_two_approvals_pay_once(desk):
    reward(desk, "cy", 2001)
    assert desk.balances("1003") == [3000]

    queues = [desk.console(name).get("/approvals") for name in ("mia", "max")]
    pages = all_at_once(*(lambda queue=queue: queue.submit("Approve") for queue in queues))

    assert sorted("already been approved" in page.text for page in pages) == [False, True]
    assert desk.balances("1003") == [5001]


def test_an_approver_is_someone_else_whose_limit_covers_it(desk):
    reward(desk, "mia", 20001)
    assert "Someone else" in desk.console("mia").post("/approvals/1/approve").text
    assert "limit is 20,000" in desk.console("max").post("/approvals/1/approve").text
    assert "Only a manager" in desk.console("cy").post("/approvals/1/withdraw").text
    assert desk.balances("1003") == [3000]
    desk.console("ada").post("/approvals/1/approve")
    assert desk.balances("1003") == [23001]


def test_a_request_is_checked_again_when_approved(desk):
    reward(desk, "cy", 2600, direction="take")
    desk.till("1003").reserve(500)
    manager = desk.console("mia")

    assert "2,500 available" in manager.post("/approvals/1/approve").text
    assert (
        "Points are on hold"
        in manager.send("/approvals/1/reject", reason="Points are on hold").text
    )
    assert desk.balances("1003") == [3000]


def test_a_staff_void_counts_against_the_same_limits(desk):
    till, rep = desk.till("001001"), desk.console("cy")
    small, large = till.spend(2000), till.spend(2001)

    assert "Reversed by" in rep.send(f"/transactions/{small}/void", reason="Wrong card").text
    assert "3,000 points left" in rep.get(f"{desk.page_of('1003')}/reward").text
    assert "sent for approval" in rep.send(f"/transactions/{large}/void", reason="Same").text
    assert desk.balances("001001") == [9999]
    desk.console("mia").get("/approvals").submit("Approve")
    assert desk.balances("001001") == [12000]
