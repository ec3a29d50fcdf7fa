"""The fault run's tills, which never give up on a request, and remember what they were told."""

import itertools
import json
import threading
import time
from collections import Counter, deque
from http.client import HTTPConnection, HTTPException
from random import Random
from urllib.parse import urlencode

from tests.harness.till import Answer, Till
from tests.vouchers.steps import exchange, restore, use

HOUSEHOLDS, SIZE = 4, 4
CARDS = [f"{household}-{place}" for household in range(HOUSEHOLDS) for place in range(SIZE)]


def sender(port):
    """It shares the cores with what it tests, and `requests` would take a third of them."""
    local = threading.local()

    def send(method, path, headers=None, **content):
        if not hasattr(local, "connection"):
            local.connection = HTTPConnection("127.0.0.1", port, timeout=30)
        kind, body = "json", json.dumps(content["json"]) if "json" in content else ""
        if "data" in content:
            kind, body = "x-www-form-urlencoded", urlencode(content["data"])
        try:
            headers = {"Content-Type": f"application/{kind}"} | (headers or {})
            local.connection.request(method, path, body.encode(), headers)
            got = local.connection.getresponse()
            return Answer(got.status, json.loads(got.read() or "null"), got.headers)
        except (OSError, HTTPException):
            local.connection.close()
            return None

    return send


class Clients:
    """Each request is sent, to either node, until it gets an answer that settles it."""

    def __init__(self, nodes, credentials):
        self._senders = [sender(node.port) for node in nodes]
        self._lock, self._turn, self._keys = threading.Lock(), itertools.count(), itertools.count()
        self.counts, self.stopped = Counter(), False
        self.transactions, self.reservations = {}, {}  # what was acknowledged
        self.uses = set()  # of vouchers, by code and reference, unless restored
        self._bought, self._vouchers = deque(maxlen=40), deque(maxlen=4)
        self._calls = self._reward, self._spend, self._buy, self._voucher, self._transfer
        till = Till.sign_in(self._send, credentials)
        self._tills = [till.serving(card) for card in CARDS]
        for each in self._tills[::SIZE]:
            each.prefer(1000)  # which buys vouchers automatically

    def _count(self, name):
        with self._lock:
            self.counts[name] += 1

    def _send(self, *request, **options):
        deadline, first = time.monotonic() + 300, next(self._turn) % 2
        while time.monotonic() < deadline:
            for send in (self._senders[first], self._senders[1 - first]):
                answer = send(*request, **options)
                if answer and answer.status != 503:
                    self._count("operations")
                    self._count(answer.status)
                    return answer
                self._count("retries")
            time.sleep(0.1)
        raise TimeoutError("no node answered for five minutes")

    def run(self, seed):
        random = Random(seed)
        while not self.stopped:
            till = random.choice(self._tills)
            [call] = random.choices(self._calls, (9, 6, 4, 2, 2))
            moved = call(till, random)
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

    def _transfer(self, till, random):
        self._record(till.transfer(random.choice(CARDS), random.randint(1, 400)), 0)

    def _voucher(self, till, random):
        """Buys one, then uses or cancels one that other clients may be after too."""
        if (bought := exchange(till, key=self._key())).status == 200:
            [voucher] = bought["advice"]["voucher"]["applied"]
            self._vouchers.append((till, voucher["issuanceCode"], self._record(bought, -500)[0]))
        if not self._vouchers:
            return
        till, code, transaction_id = random.choice(self._vouchers)
        if random.random() < 0.2:
            self._record(till.void(transaction_id, key=self._key()), 500)
        elif use(till, code, reference := self._key()).status == 200:
            self._count("voucher uses")
            if random.random() < 0.5:
                restore(till, code, reference)
            else:
                self.uses.add((code, reference))

    def _buy(self, till, random):
        """Perhaps partly with points. Much of it comes back, by then pending, spent or held."""
        paying = {}
        if random.random() < 0.3 and (held := till.reserve(500, key=self._key())).status == 200:
            paying = {"reservationToken": held["reservationToken"]}
            self.reservations[held["reservationToken"]] = "redeemed"
        bought = till.buy([("TEA", 3, f"{random.randint(5, 90)}.10")], **paying)
        self._record(bought, bought["pointsEarned"])
        if paying:
            self.transactions[bought["redemptionTransactionId"]] = -500
        self._bought.append((till, bought))
        if random.random() < 0.7:  # other clients may be returning the same one
            till, bought = random.choice(self._bought)
            returned = till.give_back(bought, ("TEA", random.randint(1, 2)))
            if returned.status == 200:
                self._record(returned, returned["pointsRestored"] - returned["pointsReversed"])
