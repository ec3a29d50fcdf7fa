"""The fault run: two nodes on one database, killed again and again under retrying clients."""

import argparse
import itertools
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from random import Random

import requests

from benchmarks import instances
from tests.harness.receiver import Receiver
from tests.harness.server import POINTDESK, Server, pointdesk, wait_until
from tests.harness.till import Till, over_http

HOUSEHOLDS, SIZE, OPENING, CLIENTS = 4, 4, 1500, 8
CARDS = [f"{household}-{place}" for household in range(HOUSEHOLDS) for place in range(SIZE)]
WITHOUT_LOCKS = (
    "import sqlalchemy; sqlalchemy.Select.with_for_update = lambda self, **_: self\n"
    "import app; app.main()"
)


class Clients:
    """Each request is sent, to either node, until it gets an answer that settles it."""

    def __init__(self, nodes, credentials):
        self._senders = [over_http(node.url) for node in nodes]
        self._lock, self._turn, self._keys = threading.Lock(), itertools.count(), itertools.count()
        self.counts, self.stopped = Counter(), False
        self.transactions, self.reservations = {}, {}  # what was acknowledged
        till = Till.sign_in(self._send, credentials)
        self._tills = [till.serving(card) for card in CARDS]

    def _count(self, name):
        with self._lock:
            self.counts[name] += 1

    def _send(self, *request, **options):
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            with suppress(requests.RequestException):
                answer = self._senders[next(self._turn) % 2](*request, **options)
                if answer.status != 503:
                    self._count("operations")
                    self._count(answer.status)
                    return answer
            self._count("retries")
            time.sleep(0.02)
        raise TimeoutError("no node answered for two minutes")

    def run(self, seed):
        random = Random(seed)
        while not self.stopped:
            till = random.choice(self._tills)
            moved = (
                self._reward(till, random) if random.random() < 0.5 else self._spend(till, random)
            )
            if moved and random.random() < 0.15:
                transaction_id, points = moved
                self._record(till.void(transaction_id, key=self._key()), -points)

    def _key(self):
        return f"k{next(self._keys)}"

    def _record(self, answer, points):
        if answer.status != 200:
            return None
        self.transactions[answer["transactionId"]] = points
        return answer["transactionId"], points

    def _reward(self, till, random):
        # On average a little less is earned than is asked for, so that pools keep running dry.
        points, guard = (
            random.randint(-300, 1200) or 1,
            random.choice(("key", "externalReferenceId")),
        )
        return self._record(till.reward(points, **{guard: self._key()}), points)

    def _spend(self, till, random):
        points = random.randint(500, 1500)
        held = till.reserve(points, key=self._key())
        if held.status != 200:
            return None
        if held["availablePointBalance"] < 0:
            self._count("overdrawn")
        token = held["reservationToken"]
        if random.random() < 0.2:
            self.reservations[token] = "cancelled"
            till.cancel(token)
            return None
        self.reservations[token] = "redeemed"
        guard = random.choice(("key", "externalReferenceId"))
        return self._record(till.redeem(token, **{guard: self._key()}), -points)


def break_things(clients, workers, nodes, postgres, operations, kills):
    random = Random(0)

    def after(done):
        wait_until(
            lambda: clients.counts["operations"] >= done or any(w.done() for w in workers), 900
        )

    for number in range(1, kills + 1):
        after(operations * number // (kills + 1))
        node = random.choice(nodes)
        node.kill()
        node.start()
        clients.counts["kills"] += 1
        if postgres and number % 4 == 2:
            postgres.stop()
            postgres.start()
            clients.counts["database restarts"] += 1
    after(operations)


def find_problems(desk, clients, receiver, patience):
    moved = (
        "SELECT transaction_id, sum(points) FROM entries WHERE partner_id IS NOT NULL GROUP BY 1"
    )
    stored, acknowledged = set(desk.sql(moved)), set(clients.transactions.items())
    [[total]] = desk.sql("SELECT sum(balance) FROM members")
    with suppress(AssertionError):
        wait_until(
            lambda: not desk.sql("SELECT id FROM deliveries WHERE state = 'pending'"), patience
        )
    entries = "SELECT loyalty_id, sequence FROM entries JOIN members ON members.id = member_id"
    arrived = [(each["loyaltyId"], each["sequence"]) for each in receiver.events("BALANCE_UPDATE")]
    clients.counts.update(
        {
            "transactions": len(stored),
            "events": len(set(arrived)),
            "repeats": len(arrived) - len(set(arrived)),
        }
    )
    states = set(desk.sql("SELECT token, state FROM reservations"))
    found = {
        "acknowledged transactions that are missing or differ": len(acknowledged - stored),
        "stored transactions that nobody was told of": len(stored - acknowledged),
        "reservations that differ from what was acknowledged": len(
            states ^ set(clients.reservations.items())
        ),
        "points by which the balances are out": abs(
            total - len(CARDS) * OPENING - sum(clients.transactions.values())
        ),
        "answers that showed an overdraft": clients.counts["overdrawn"],
        "events that never arrived": len(set(desk.sql(entries)) - set(arrived)),
        "server errors": clients.counts[500],
        "mismatches found by verify": count_mismatches(desk),
    }
    return {name: count for name, count in found.items() if count}


def count_mismatches(desk):
    verified = pointdesk(desk.environ, "verify", check=False)
    return verified.returncode and max(len(verified.stdout.splitlines()), 1)


def run(engine, operations, kills, *, locks=True):
    """Returns what happened, and any problems."""
    with instances.site(engine) as site, Receiver() as receiver, ExitStack() as stack:
        desk = site.desk("faults")
        desk.run("webhook", "add", receiver.url)
        rows = [
            f"{c},{OPENING},{c[0]},{'PRIMARY' if c[-1] == '0' else 'SECONDARY'},yes" for c in CARDS
        ]
        listed = site.folder / "members.csv"
        listed.write_text(
            "\n".join(["loyalty_id,balance,household,household_role,can_redeem", *rows])
        )
        desk.run("import", "members", listed)
        command = (*(POINTDESK if locks else (sys.executable, "-c", WITHOUT_LOCKS)), "serve")
        nodes = [stack.enter_context(Server(desk.environ, command=command)) for _ in range(2)]
        clients = Clients(nodes, desk.partners["tills"])
        with ThreadPoolExecutor(CLIENTS) as pool:
            workers = [pool.submit(clients.run, seed) for seed in range(CLIENTS)]
            try:
                break_things(clients, workers, nodes, site.postgres, operations, kills)
            finally:
                clients.stopped = True
            for worker in workers:
                worker.result()
        problems = find_problems(desk, clients, receiver, patience=300)
        desk.disconnect()
        return clients.counts, problems


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--engine", choices=("sqlite", "postgresql"), action="append")
    parser.add_argument("--operations", type=int, default=50_000)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--without-locks", action="store_true", help="shows that the run can fail")
    chosen, failed = parser.parse_args(), False
    # SQLite has no row locks to take out.
    for engine in chosen.engine or ["postgresql"] + ["sqlite"] * (not chosen.without_locks):
        counts, problems = run(
            engine, chosen.operations, chosen.kills, locks=not chosen.without_locks
        )
        print(f"{engine}: {'FAILED' if problems else 'passed'}")
        for name, count in (dict(counts) | problems).items():
            print(
                f"  {count:>8,}  {f'answered {name}' if isinstance(name, int) else name}",
                flush=True,
            )
        failed = failed or bool(problems)
    sys.exit(failed)


if __name__ == "__main__":
    main()
