"""A very large program beside a small one: what gets slower, and what its reports cost tills."""

import statistics
import threading

from benchmarks import load, population
from tests.harness.server import pointdesk

LOADS = {
    "reward": "Reward",
    "spend": "Reserve and redeem",
    "search": "Member search",
    "member": "Member page",
    "reservations": "Reservation list",
}
DRAFT = {
    **{"merchant_id": 1, "category": "DEFAULT", "tier": "NONE", "status": "ACTIVE"},
    **{"points": 1, "amount": "0.01", "currency": "USD", "minimum": 500, "max_per_day": 2000},
}


def run(site, chosen, results):
    """The small one is fresh too, as load makes an instance grow."""
    desks = [
        site.populated(name, size, chosen.long_history)
        for name, size in (("fresh", chosen.small), ("large", chosen.large))
    ]
    with load.Target(desks[0], chosen.small) as small, load.Target(desks[1], chosen.large) as large:
        yield from scale(small, large, chosen, results)
    for desk in desks:
        pointdesk(desk.environ, "verify")
        desk.disconnect()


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
    yield from slow_panels(large, chosen)
    yield "Largest worker", f"{max(small.worker_megabytes(), large.worker_megabytes()):.0f} MB"


def slow_panels(large, chosen):
    def typical(path):
        return statistics.median(large.fetch(path) for _ in range(9))

    member_page = typical(f"/members/{population.account_id(7)}")
    yield "Dashboard page: times the member page", f"{typical('/') / member_page:.1f}"
    for label, request in (
        ("Dashboard figures", ["/dashboard/figures"]),
        ("Impact preview", ["/rules/preview?rule=1", DRAFT]),
    ):
        yield f"{label}, loading by itself", f"{large.fetch(*request):.1f} s"
        alone, stop = large.load("reward", chosen.seconds), threading.Event()

        def keep_asking(request=request, stop=stop):
            while not stop.is_set():
                large.fetch(*request)

        (asker := threading.Thread(target=keep_asking)).start()
        beside = large.load("reward", chosen.seconds * 2)
        stop.set()
        asker.join()
        assert not beside.failures
        yield (
            f"Rewards meanwhile, with the {label.lower()}",
            f"{beside.rate / alone.rate:.2f} of their rate; p99 {beside.milliseconds(99):.0f} ms",
        )
