"""The tills' calls as shares of the floor: in a plain program, and with everything switched on."""

from contextlib import ExitStack

from benchmarks import load, shop
from services.members import tier_changes
from tests.harness.receiver import Receiver
from tests.harness.server import pointdesk, wait_until

FULL = "with expiry, tiers and a webhook"
# A result's key: its label, its instance and its load.
CASES = {
    "reward": ("Reward", "plain", "reward"),
    "spend": ("Reserve and redeem", "plain", "spend"),
    "household": ("The same, household of five", "plain", "household"),
    "purchase": ("Purchase, 50 rules and tiers", "rules", "purchase"),
    "many rules": ("Purchase, 1,000 rules and tiers", "many", "purchase"),
    "full reward": (f"Reward, {FULL}", "full", "reward"),
    "full spend": (f"Reserve and redeem, {FULL}", "full", "spend"),
    "full purchase": (f"Purchase, {FULL}", "full", "purchase"),
}


class Announcing(load.Target):
    """Sends all its events before the next round begins, which would otherwise pay for them."""

    late = 0

    def load(self, *arguments):
        result = super().load(*arguments)
        self.late += self._unsent()
        wait_until(lambda: not self._unsent(), 300, 0.2)
        return result

    def _unsent(self):
        return self.desk.sql("SELECT count(*) FROM deliveries WHERE due_at IS NOT NULL")[0][0]


def _desks(site, members, receiver):
    desks = {name: site.populated(name, members, 10) for name in ("plain", "rules", "many", "full")}
    for name, rules in (("rules", 50), ("many", 1000), ("full", 50)):
        shop.open_for_purchases(desks[name], rules)
        with desks[name].context():
            tier_changes.review_due()
    desks["full"].configure(expiry={"after_months": 24, "inactive_months": 18, "remind_days": 30})
    desks["full"].run("webhook", "add", receiver.url)
    return desks


def run(site, chosen, results):
    with Receiver() as receiver, ExitStack() as servers:
        desks = _desks(site, chosen.small, receiver)
        targets = {
            name: servers.enter_context(
                (Announcing if name == "full" else load.Target)(desk, chosen.small)
            )
            for name, desk in desks.items()
        }
        cases = {key: (targets[name], scenario) for key, (_, name, scenario) in CASES.items()}
        cases = {"floor": (targets["plain"], "floor")} | cases
        results |= load.alternate(cases, chosen.rounds, chosen.seconds)
        megabytes = max(target.worker_megabytes() for target in targets.values())
    for desk in desks.values():
        pointdesk(desk.environ, "verify")
        desk.disconnect()

    yield "Floor", f"{results['floor'].rate:,.0f}/s"
    for key, (label, *_) in CASES.items():
        result = results[key]
        spread = result.milliseconds(99) / result.milliseconds(50)
        yield (
            f"{label}: share of the floor; p99 over median",
            f"{result.over(results['floor']):.2f} ({result.rate:,.0f}/s); {spread:.1f}",
        )
    slower = results["purchase"].over(results["many rules"])
    yield "Purchase: times as slow under 1,000 rules", f"{slower:.2f}"
    late = targets["full"].late / len(receiver.received)
    yield "Events still unsent when their round ended", f"{late:.0%}"
    yield "Largest worker at the tills", f"{megabytes:.0f} MB"
