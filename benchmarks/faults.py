"""The fault run: two nodes, killed again and again under retrying clients.

On PostgreSQL the database has a synchronous standby. It also fails over, crashes, and has its
connections cut.
"""

import argparse
import csv
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from random import Random

from benchmarks import instances
from benchmarks.fault_clients import CARDS, Clients
from services.ledger import totals
from tests.earning.conftest import give_rules
from tests.harness.desk import PASSWORD
from tests.harness.proxy import Proxy
from tests.harness.receiver import Receiver
from tests.harness.server import POINTDESK, Server, pointdesk, wait_until
from tests.vouchers.steps import offer

OPENING, CLIENTS = 1500, 8
EARNING_RULES = [
    {"kind": "SPEND", "points": 10, "per": "1.00"},
    {"kind": "MULTIPLIER", "multiplier": "1.5", "tiers": ["TIER1"]},
    {"kind": "BONUS", "points": 300, "minimum_spend": "60", "times": 1},
]
TIERING = {"basis": "SPEND", "currency": "USD", "period": "YEAR", "thresholds": {"TIER1": 150}}
WITHOUT_LOCKS = (
    "import sqlalchemy; sqlalchemy.Select.with_for_update = lambda self, **_: self\n"
    "import app; app.main()"
)


class Cluster:
    """A primary and its standby. One node reaches them directly, and the other through proxies."""

    def __init__(self, primary, stack):
        primary.sql(
            "ALTER SYSTEM SET synchronous_standby_names = 'standby'", "SELECT pg_reload_conf()"
        )
        self.primary, self.standby = primary, primary.add_standby()  # which copies that setting
        ports = [self.primary.port, self.standby.port]
        self._proxies = [stack.enter_context(Proxy(port)) for port in ports]
        self.urls = [_url(ports), _url([proxy.port for proxy in self._proxies])]

    def fail_over(self):
        """Until the old primary is back as its standby, the new one acknowledges no write."""
        self.primary.kill()
        self.standby.promote()
        self.primary, self.standby = self.standby, self.primary
        self.standby.follow(self.primary)

    def crash(self):
        self.primary.stop()
        self.primary.start()
        self.primary.wait_for_standby()

    def cut_connections(self):
        for proxy in self._proxies:
            proxy.cut()
        self.primary.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE application_name = 'pointdesk'"
        )


def _url(ports):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return f"postgresql://postgres@{hosts}/faults?target_session_attrs=read-write"


def break_things(clients, workers, nodes, cluster, operations, kills, failovers):
    """The nodes' faults and the database's are each spread over the run, so they can coincide."""
    random = Random(0)

    def kill_a_node():
        node = random.choice(nodes)
        node.kill()
        # It refuses to start while the database is away, so it is restarted, as systemd would.
        wait_until(node.keep_starting, 300)

    def after(done):
        wait_until(
            lambda: clients.counts["operations"] >= done or any(w.done() for w in workers), 900
        )

    def inflict(*kinds):
        plan = [
            (operations * (number + phase) / count, name, fault)
            for name, fault, count, phase in kinds
            for number in range(count)
        ]
        for due, name, fault in sorted(plan, key=lambda step: step[0]):
            after(max(due, clients.counts["operations"] + 2 * CLIENTS))  # so it meets live load
            fault()
            clients.counts[name] += 1
            if name == "kills" and not clients.counts[name] % 10:
                instances.say(f"{clients.counts['operations']:,} of {operations:,} operations…")

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(inflict, ("kills", kill_a_node, kills, 0.4))
        if cluster:
            inflict(
                ("failovers", cluster.fail_over, failovers, 0.6),
                ("database crashes", cluster.crash, failovers, 0.2),
                ("times that connections were cut", cluster.cut_connections, kills, 0.1),
            )
        killing.result()
    after(max(operations, clients.counts["operations"] + 2 * CLIENTS))


def find_problems(desk, clients, receiver, patience):
    moved = (
        "SELECT transaction_id, sum(points - owed) FROM entries "
        "JOIN transactions USING (transaction_id) WHERE partner_id IS NOT NULL GROUP BY 1"
    )
    stored, acknowledged = set(desk.sql(moved)), set(clients.transactions.items())
    [[total, owed]] = desk.sql("SELECT sum(balance), sum(owed) FROM members")
    twice = (  # by the account that earned it, as a merge may bring two together
        "SELECT t.member_id FROM awards JOIN transactions t ON transaction_id = purchase_id "
        "WHERE rule_id = 3 GROUP BY 1 HAVING count(*) > 1"
    )
    cards = desk.sql("SELECT member_id, loyalty_id FROM cards")
    merged = desk.sql("SELECT account_id FROM members WHERE merged_into_id IS NOT NULL")
    # As if the claims of the senders that were killed had run out, which takes a while.
    desk.sql("UPDATE deliveries SET due_at = 0 WHERE due_at IS NOT NULL")
    pending = "SELECT id FROM deliveries WHERE state = 'pending' LIMIT 1"
    with suppress(AssertionError):
        wait_until(lambda: not desk.sql(pending), patience, every=0.5)
    entries = "SELECT loyalty_id, sequence FROM entries JOIN members ON members.id = member_id"
    arrived = [(each["loyaltyId"], each["sequence"]) for each in receiver.events("BALANCE_UPDATE")]
    clients.counts.update(
        {
            "transactions": len(stored),
            "merges": len(merged),
            "events": len(set(arrived)),
            "repeats": len(arrived) - len(set(arrived)),
        }
    )
    states = set(desk.sql("SELECT token, state FROM reservations"))
    uses = desk.sql(
        "SELECT code, reference FROM voucher_uses JOIN vouchers ON vouchers.id = voucher_id "
        "WHERE restored_at IS NULL"
    )
    automatic = sum(n for [n] in desk.sql("SELECT points FROM vouchers WHERE is_automatic"))
    found = {
        "acknowledged transactions that are missing or differ": len(acknowledged - stored),
        "stored transactions that nobody was told of": len(stored - acknowledged),
        "reservations that differ from what was acknowledged": len(
            states ^ set(clients.reservations.items())
        ),
        "voucher uses that differ from what was acknowledged": len(set(uses) ^ clients.uses),
        "members whose cards differ from the merges asked for": len(
            joined(cards) ^ joined([*clients.merges, *((card, card) for _, card in cards)])
        ),
        "points by which the balances are out": abs(
            total + automatic - owed - len(CARDS) * OPENING - sum(clients.transactions.values())
        ),
        "points by which the liability report is out": abs(total - closing_liability(desk)),
        "members who keep a once-only bonus twice": len(desk.sql(twice)),
        "answers that showed an overdraft": clients.counts["overdrawn"],
        "events that never arrived": len(set(desk.sql(entries)) - set(arrived)),
        "merges that were announced but not made, or the reverse": len(
            set(merged) ^ {(each["mergedAccountId"],) for each in receiver.events("MEMBER_MERGED")}
        ),
        "purchases that were not recorded": clients.counts["failed purchases"],
        "server errors": clients.counts[500],
        "requests made after their token had lapsed": clients.counts[401],
        "mismatches found by verify": count_mismatches(desk),
    }
    return {name: count for name, count in found.items() if count}


def joined(pairs):
    """The sets of cards that these pairs connect. The first of a pair may be a member's id."""
    sets = {}
    for pair in pairs:
        together = frozenset().union(*(sets.get(each, [each]) for each in pair))
        sets |= dict.fromkeys(together, together)
    return {frozenset(card for card in each if isinstance(card, str)) for each in sets.values()}


def sign_in_admin(desk, name):
    desk.run("user", "add", name, "--role", "admin", "--password-stdin", stdin=PASSWORD)
    console = desk.console(name)
    token = console.csrf_token()
    cookie = console.client.get_cookie(desk.app.config["SESSION_COOKIE_NAME"])
    return f"{cookie.key}={cookie.value}", token


def closing_liability(desk):
    with desk.context():
        totals.fold()  # the nodes have been folding too, and were killed at it
    report = desk.run("report", "liability", "--from", "2000-01-01", "--to", "2100-01-01").stdout
    lines = list(csv.reader(report.splitlines()))
    column = next(line.index("Points") for line in lines if "Points" in line)
    return next(int(line[column]) for line in lines if "Closing" in line)


def count_mismatches(desk):
    verified = pointdesk(desk.environ, "verify", check=False)
    return verified.returncode and max(len(verified.stdout.splitlines()), 1)


def run(engine, operations, kills, failovers=0, *, locks=True):
    """Returns what happened, and any problems."""
    small = {"shared_buffers": "'128MB'", "max_wal_size": "'1GB'", "wal_keep_size": "'256MB'"}
    with (
        instances.site(engine, wal_retrieve_retry_interval="'100ms'", **small) as site,
        Receiver() as receiver,
        ExitStack() as stack,
    ):
        desk = site.desk("faults")
        desk.run("webhook", "add", receiver.url, "--all-events")
        give_rules(desk, *EARNING_RULES, tiering=TIERING, earning={"pending_for": "1s"})
        offer(desk)
        desk.configure(limits={"member_session": "24h"})  # a till keeps one for the whole run
        grants = "--issuer SHOP --redeemer STORES --manage-members"
        credentials = desk.run_json("partner", "add", "clients", *grants.split())
        rows = [
            f"{c},{OPENING},{c[0]},{'PRIMARY' if c[-1] == '0' else 'SECONDARY'},yes" for c in CARDS
        ]
        listed = site.folder / "members.csv"
        listed.write_text(
            "\n".join(["loyalty_id,balance,household,household_role,can_redeem", *rows])
        )
        desk.run("import", "members", listed)
        admins = [sign_in_admin(desk, f"admin{number}") for number in range(3)]
        command = (*(POINTDESK if locks else (sys.executable, "-c", WITHOUT_LOCKS)), "serve")
        cluster, environs = None, [desk.environ] * 2
        if site.postgres and (kills or failovers):
            desk.disconnect()
            cluster = Cluster(site.postgres, stack)
            environs = [desk.variant(DATABASE_URL=url).environ for url in cluster.urls]
            desk = desk.variant(DATABASE_URL=cluster.urls[0])
        nodes = [stack.enter_context(Server(each, command=command)) for each in environs]
        clients = Clients(nodes, credentials, admins)
        with ThreadPoolExecutor(CLIENTS) as pool:
            workers = [pool.submit(clients.run, seed) for seed in range(CLIENTS)]
            try:
                break_things(clients, workers, nodes, cluster, operations, kills, failovers)
            finally:
                clients.stopped = True
            for worker in workers:
                worker.result()
        problems = find_problems(desk, clients, receiver, patience=900)
        desk.disconnect()
        return clients.counts, problems


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--engine", choices=("sqlite", "postgresql"), action="append")
    parser.add_argument("--operations", type=int, default=200_000)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--failovers", type=int, default=5, help="and as many database crashes")
    parser.add_argument("--without-locks", action="store_true", help="shows that the run can fail")
    chosen, failed = parser.parse_args(), False
    # SQLite has no row locks to take out.
    for engine in chosen.engine or ["postgresql"] + ["sqlite"] * (not chosen.without_locks):
        began = time.monotonic()
        counts, problems = run(
            engine,
            chosen.operations,
            chosen.kills,
            chosen.failovers,
            locks=not chosen.without_locks,
        )
        print(
            f"{engine}: {'FAILED' if problems else 'passed'} in {time.monotonic() - began:,.0f} s"
        )
        for name, count in (dict(counts) | problems).items():
            print(
                f"  {count:>8,}  {f'answered {name}' if isinstance(name, int) else name}",
                flush=True,
            )
        failed = failed or bool(problems)
    sys.exit(failed)


if __name__ == "__main__":
    main()
