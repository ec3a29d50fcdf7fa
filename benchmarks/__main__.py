"""Measures Pointdesk over real HTTP, on both engines, and prints a Markdown table. Needs wrk."""

import argparse
import shutil
import signal
import sys
from collections import defaultdict
from dataclasses import replace

from benchmarks import batches, instances, large, load, tills
from benchmarks.instances import say
from tests.harness.server import pointdesk

PARTS = ("tills", "history", "scale", "batches", "tuning")


def history(site, chosen, results, lots):
    desk = site.populated(f"many_{lots}", chosen.small, chosen.long_history, dated=lots == "dated")
    till = replace(desk.till(), session="s2")
    for _ in range(100):  # enough for the member with the short history to keep spending
        till.reward(100_000)
    # The page goes first, as a round of spending leaves open holds that only one side would show.
    labels = {"member": "Member page", "reward": "Reward", "spend": "Reserve and redeem"}
    with load.Target(desk, chosen.small) as target:
        for name, label in labels.items():
            cases = {(lots, name, n): (target, f"{n} {name}") for n in ("short", "long")}
            results |= load.alternate(cases, chosen.rounds, chosen.seconds)
            slower = results[lots, name, "short"].over(results[lots, name, "long"])
            yield f"{label}: times as slow with many {lots} lots", f"{slower:.2f}"
    pointdesk(desk.environ, "verify")
    desk.disconnect()


def tuning(site, chosen):
    desk = site.populated("tuning", chosen.small, 10)
    shapes, measured = [(1, 4), (2, 1), (2, 2), (2, 4), (2, 8), (4, 2)], defaultdict(load.Result)
    for _ in range(min(chosen.rounds, 3)):
        for workers, threads in shapes:
            with load.Target(
                desk, chosen.small, "--workers", workers, "--threads", threads
            ) as target:
                target.load("reward", 1)
                target.load("reward", chosen.seconds, measured[workers, threads])
    pointdesk(desk.environ, "verify")
    desk.disconnect()
    for (workers, threads), result in measured.items():
        yield (
            f"Rewards with {workers} workers × {threads} threads",
            f"{result.rate:,.0f}/s; p99 {result.milliseconds(99):.0f} ms",
        )


def measure(engine, chosen):
    results = {}
    with instances.site(engine) as site:
        if "tills" in chosen.parts:
            yield from tills.run(site, chosen, results)
        if "history" in chosen.parts:
            for lots in ("plain", "dated"):
                yield from history(site, chosen, results, lots)
        if "tuning" in chosen.parts:
            yield from tuning(site, chosen)
        if "scale" in chosen.parts:
            yield from large.run(site, chosen, results)
        yield (
            "Failed requests; `verify` afterwards",
            f"{sum(r.failures for r in results.values())}; passed",
        )
        if "batches" in chosen.parts:
            yield from batches.run(site, chosen, results)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--engine", choices=("sqlite", "postgresql"), action="append")
    parser.add_argument("--parts", choices=PARTS, nargs="+", default=PARTS)
    for name, default, meaning in (
        ("rounds", 5, "of each load"),
        ("seconds", 2, "in a round"),
        ("small", 10_000, "members, a multiple of 100"),
        ("large", 1_000_000, "members, likewise"),
        ("long-history", 100_000, "entries of one member"),
        ("rows", 1_000_000, "in the larger import"),
    ):
        parser.add_argument(f"--{name}", type=int, default=default, help=meaning)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that its servers are stopped too
    chosen, table = parser.parse_args(), defaultdict(list)
    if not shutil.which("wrk"):
        sys.exit("The benchmarks need wrk on the PATH.")
    engines = chosen.engine or ["sqlite", "postgresql"]
    for engine in engines:
        for label, figure in measure(engine, chosen):
            say(f"{engine}: {label}: {figure}")
            table[label].append(figure)
    for row in (["", *engines], ["---"] * (len(engines) + 1), *([k, *v] for k, v in table.items())):
        print(f"| {' | '.join(row)} |")


main()
