"""A very large program beside a small one: what gets slower, and what its reports cost tills."""

import statistics
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

from benchmarks import load, population, shop
from benchmarks.instances import say
from services.base import clock, days
from services.ledger import totals
from services.members import tier_changes
from services.program.current import current_program
from services.reports.periods import Period
from tests.harness.server import pointdesk, wait_until

LOADS = {
    "reward": "Reward",
    "spend": "Reserve and redeem",
    "search": "Member search",
    "member": "Member page",
    "reservations": "Reservation list",
}
LISTS = {
    "Member list": ["/members/list"],
    "Member list with its count": ["/members/list", "/members/list/count"],
    "Member list by points": ["/members/list/rows?sort=most_points"],
}
DRAFT = {
    **{"merchant_id": 1, "category": "DEFAULT", "tier": "NONE", "status": "ACTIVE"},
    **{"points": 1, "amount": "0.01", "currency": "USD", "minimum": 500, "max_per_day": 2000},
}
EARNING_DRAFT = {
    **{"name": "Double", "status": "ACTIVE", "kind": "MULTIPLIER", "multiplier": "2"},
    **{"currency": "USD", "every": "EVER"},
}


class Manager:
    """Asks as a browser does: on one connection, and for a panel with its progress."""

    def __init__(self, target):
        self._target, self._connection = target, HTTPConnection("127.0.0.1", target.port)

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self._connection.close()

    def read(self, path, form=None, until=lambda: False):
        """To the end, or `until` they leave. Returns False if another read had the turn."""
        headers, body = dict(self._target.login), None
        if form or path.partition("?")[0].endswith(("/figures", "/tables", "/count", "/rows")):
            headers["HX-Request"] = "true"
        if form:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            body = urlencode(form | {"csrf_token": self._target.csrf_token})
        self._connection.request("POST" if form else "GET", path, body, headers)
        with self._connection.getresponse() as answer:
            assert answer.status in (200, 204, 503), answer.read()
            while not until() and (chunk := answer.read1()):
                assert b'role="alert"' not in chunk or answer.status != 200, chunk
        return answer.status == 200

    def seconds_for(self, paths, form=None):
        started = time.perf_counter()
        assert all(self.read(path, form) for path in paths)
        return time.perf_counter() - started


def run(site, chosen, results):
    """The small one is fresh too, as load makes an instance grow."""
    desks = [
        site.populated(name, size, chosen.long_history)
        for name, size in (("fresh", chosen.small), ("large", chosen.large))
    ]
    for desk in desks:
        give_the_tier_a_rule(desk)
    with load.Target(desks[0], chosen.small) as small, load.Target(desks[1], chosen.large) as large:
        yield from scale(small, large, chosen, results)
        yield from lists(small, large)
        yield from figures(large)
        yield from beside_long_reads(small, large, chosen, results)
        yield "Largest worker", f"{max(small.worker_megabytes(), large.worker_megabytes()):.0f} MB"
    say("Verifying…")
    for desk in desks:
        pointdesk(desk.environ, "verify")
        desk.disconnect()


def give_the_tier_a_rule(desk):
    """So that the figures must know each tier's points."""
    rule = desk.rule_api("getRedemptionRule/1").body
    added = desk.rule_api(
        "addRedemptionRule", rule | {"loyaltyTierLevel": {"name": population.TIER}}
    )
    assert added.status == 200, added.body


def scale(small, large, chosen, results):
    cases = {
        f"{size} {n}": (target, n)
        for n in LOADS
        for size, target in (("small", small), ("large", large))
    }
    results |= load.alternate(cases, chosen.rounds, chosen.seconds)
    for name, label in LOADS.items():
        slower = results[f"small {name}"].over(results[f"large {name}"])
        yield (
            f"{label}: times as slow when large",
            f"{slower:.2f} ({results[f'large {name}'].rate:,.0f}/s)",
        )


def typical(cases, rounds):
    """The median seconds for each manager's paths, taking turns."""
    taken = defaultdict(list)
    for _ in range(rounds):
        for key, (manager, paths) in cases.items():
            taken[key].append(manager.seconds_for(paths))
    return {key: statistics.median(seconds) for key, seconds in taken.items()}


def lists(small, large):
    with Manager(small) as of_small, Manager(large) as of_large:
        for (label, paths), rounds in zip(LISTS.items(), (41, 5, 5), strict=True):
            taken = typical({"small": (of_small, paths), "large": (of_large, paths)}, rounds)
            yield (
                f"{label}: times as slow when large",
                f"{taken['large'] / taken['small']:.2f} ({taken['large'] * 1000:,.0f} ms)",
            )


def last_month(target):
    """As a report's query."""
    with target.desk.context():
        period = Period.month_before(days.of(clock.now(), current_program().zone))
    return f"since={period.first}&until={period.last}"


def figures(large):
    def is_folded():
        with large.desk.context():
            return len(set(totals.unfolded())) == 1

    wait_until(is_folded)
    pages = {
        "member": [f"/members/{population.account_id(7)}"],
        "Dashboard with its figures": ["/", "/dashboard/figures"],
        "A month's liability": [f"/reports/liability.csv?{last_month(large)}"],
    }
    with Manager(large) as manager:
        taken = typical({key: (manager, paths) for key, paths in pages.items()}, 41)
    member_page = taken.pop("member")
    for label, seconds in taken.items():
        yield (
            f"{label}: times the member page",
            f"{seconds / member_page:.1f} ({seconds * 1000:.0f} ms)",
        )


@contextmanager
def reading(target, *request):
    """A manager asks for it again and again, and leaves at the end."""
    stop = threading.Event()

    def keep_reading():
        with Manager(target) as manager:
            answers = []
            while not stop.is_set():
                answers.append(manager.read(*request, until=stop.is_set))
        assert any(answers), request

    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(keep_reading)
        try:
            yield
        finally:
            stop.set()
        reader.result()


def beside_long_reads(small, large, chosen, results):
    preview = ("/rules/preview?rule=1", DRAFT)
    with Manager(large) as manager:
        yield "Impact preview, by itself", f"{manager.seconds_for(preview[:1], DRAFT):.1f} s"
    # The earning preview replays a few thousand purchases at any size, so the small one will do.
    shop.open_for_purchases(small.desk)
    with small.desk.context():
        tier_changes.review_due()
    small.load("purchase", 2 * chosen.seconds)
    for label, target, request in (
        ("a month's reports", large, [f"/reports/tables?{last_month(large)}"]),
        ("an impact preview", large, preview),
        ("an earning rule's preview", small, ["/earning-rules/preview", EARNING_DRAFT]),
        ("an export", large, ["/exports/transactions"]),
    ):
        alone, beside = load.Result(), results.setdefault(f"beside {label}", load.Result())
        for _ in range(min(chosen.rounds, 3)):
            target.load("reward", chosen.seconds, alone)
            with reading(target, *request):
                target.load("reward", chosen.seconds, beside)
        yield (
            f"Rewards during {label}: share of their rate",
            f"{beside.over(alone):.2f} (p99 {beside.milliseconds(99):.0f} ms)",
        )
