"""Real HTTP from wrk, at 8 connections, in alternating rounds."""

import itertools
import json
import statistics
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from benchmarks import population, shop
from tests.harness.server import Server

CONNECTIONS = 8
_runs = itertools.count(1)


@dataclass
class Result:
    rates: list = field(default_factory=list)  # successes a second, in each round
    times: list = field(default_factory=list)
    failures: int = 0

    @property
    def rate(self):
        return statistics.median(self.rates)

    def milliseconds(self, percentile):
        return sorted(self.times)[len(self.times) * percentile // 100] / 1000

    def over(self, other):
        """Round by round, so that the machine's moods cancel out."""
        return statistics.median(a / b for a, b in zip(self.rates, other.rates, strict=True))


class Target(Server):
    """`pointdesk serve` on a populated instance, with a partner's token and a manager's login."""

    def __init__(self, desk, members, *arguments):
        floor = (sys.executable, "-m", "benchmarks.floor", "serve")
        super().__init__(desk.environ, *arguments, command=floor)
        self.desk, self.members = desk, members
        console = desk.console("mia")
        self.csrf_token = console.csrf_token()
        self.login = {"Cookie": f"pointdesk={console.client.get_cookie('pointdesk').value}"}

    def scenario(self, name):
        """wrk's arguments: what to do, to which range of members, and with what else."""
        solo, last = self.members * 4 // 5, self.members
        searches = [
            f"{a[:4]}%20{b}" if n % 4 == 0 else a + b[:2]
            for n, (a, b) in enumerate(population.NAMES[::17])
        ]
        cards = [str(population.CARDS_FROM + n) for n in range(1, last, last // 100)]
        return {
            "floor": ("floor", 1, population.FLOOR_ROWS),
            "reward": ("reward", 1, solo),
            "spend": ("spend", 1, solo),
            "purchase": ("purchase", 1, solo, shop.SKUS, shop.CATEGORIES),
            "household": ("spend", solo + 1, last),
            "search": ("search", 1, 1, *searches, *cards),
            "member": ("member", 1, solo),
            "reservations": ("reservations", 1, 1, "", "?state=redeemed", "?partner=1"),
            # One member each, so that both sides queue on one row alike.
            "long reward": ("reward", last + 1, last + 1),
            "long spend": ("spend", last + 1, last + 1),
            "long member": ("member", last + 1, last + 1),
            "short reward": ("reward", 1, 1),
            "short spend": ("spend", 2, 2),
            "short member": ("member", 3, 3),
        }[name]

    def load(self, name, seconds, result=None, connections=CONNECTIONS):
        kind, *arguments = self.scenario(name)
        is_till = kind in ("floor", "reward", "spend", "purchase")
        header = (
            f"Authorization: Bearer {self.desk.till().token}"
            if is_till
            else f"Cookie: {self.login['Cookie']}"
        )
        command = [
            *("wrk", f"-t{connections}", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s"),
            *("-s", Path(__file__).with_suffix(".lua"), "-H", header, self.url, "--"),
            *map(str, (kind, next(_runs), *arguments)),
        ]
        measured = json.loads(subprocess.check_output(command).splitlines()[-1])
        result = result or Result()
        result.rates.append(len(measured["times"]) / measured["seconds"])
        result.times += measured["times"]
        result.failures += measured["failures"]
        return result

    def worker_megabytes(self):
        workers = psutil.Process(self.process.pid).children()
        return max(worker.memory_info().rss for worker in workers) / 2**20


def alternate(cases, rounds, seconds):
    """`cases` maps a key to a target and a scenario. The first round only warms up."""
    results = defaultdict(Result)
    for target, scenario in cases.values():
        target.load(scenario, 1)
    for number in range(rounds):
        for key, (target, scenario) in list(cases.items())[:: -1 if number % 2 else 1]:
            target.load(scenario, seconds, results[key])
    return results
