"""The fault run's tills and staff, who never give up on a request, and remember the answers."""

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
RENEW_EVERY = 1000  # operations, which take far less than the hour that a token lasts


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
            text, is_json = got.read(), got.headers.get_content_type() == "application/json"
            return Answer(got.status, json.loads(text or "null") if is_json else None, got.headers)
        except (OSError, HTTPException):
            local.connection.close()
            return None

    return send


class Clients:
    """Each request is sent, to either node, until it gets an answer that settles it."""

    def __init__(self, nodes, credentials, admins):
        """An admin is the cookie and the CSRF token of a login. Each one's acts take turns."""
        self._senders = [sender(node.port) for node in nodes]
        self._lock, self._turn, self._keys = threading.Lock(), itertools.count(), itertools.count()
        self.counts, self.stopped = Counter(), False
        self.transactions, self.reservations = {}, {}  # what was acknowledged
        self.uses = set()  # of vouchers, by code and reference, unless restored
        self._bought, self._vouchers = deque(maxlen=40), deque(maxlen=4)
        self.merges = []  # pairs of cards
        self._admins, self._due_merges = itertools.cycle(admins), deque()
        self._calls = {self._reward: 18, self._spend: 12, self._buy: 8, self._voucher: 4}
        self._calls |= {self._transfer: 4, self._next_person: 1}
        self._credentials, self._renew_at = credentials, RENEW_EVERY
        self._till = Till.sign_in(self._send, credentials)
        self._tills = {card: self._till.serving(card) for card in CARDS}
        for card in CARDS[::SIZE]:
            self._tills[card].prefer(1000)  # which buys vouchers automatically
        self._enrolling = threading.Lock()
        self._newest = self._enrol_thrice()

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
            if seed == 0 and self.counts["operations"] >= self._renew_at:
                self._renew_token()
            with self._lock:
                due = self._due_merges and self._due_merges.popleft()
            if due:
                self._merge(*due)
            till = self._tills[self._card(random)]
            [call] = random.choices(list(self._calls), self._calls.values())
            moved = call(till, random)
            if moved and random.random() < 0.15:
                transaction_id, points = moved
                self._record(till.void(transaction_id, key=self._key()), -points)

    def _renew_token(self):
        self._renew_at += RENEW_EVERY
        token = Till.sign_in(self._send, self._credentials).token
        for till in (self._till, *self._tills.copy().values()):
            till.token = token

    def _card(self, random):
        return random.choice(self._newest if random.random() < 0.35 else CARDS)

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
        self._record(till.transfer(self._card(random), random.randint(1, 400)), 0)

    def _enrol_thrice(self):
        cards = [self._key() for _ in range(3)]
        for card in cards:
            # If the answer is lost, the repeat is refused, but the member is there.
            person = {"physicalCard": card, "email": f"{card}@example.com"}
            self._till.call("POST", "/client/users", person)
            self._tills[card] = till = self._till.serving(card)
            self._record(till.reward(1200, key=self._key()), 1200)
        return cards

    def _next_person(self, _till, random):
        """Other clients merge the last person's accounts at once, while tills still serve them."""
        if not self._enrolling.acquire(blocking=False):
            return
        a, b, c = random.sample(self._newest, 3)
        self._due_merges += [(a, b), (b, a), (b, c)]
        if random.random() < 0.2:
            pair = (c, random.choice(CARDS))
            self._due_merges.append(pair[::-1] if random.random() < 0.2 else pair)
        self._newest = self._enrol_thrice()
        self._enrolling.release()

    def _merge(self, card, into):
        """At the desk, which refuses if either has just been merged with a third account."""
        for _ in range(4):  # which is more than can overtake it
            leaving, kept = (self._till.start_session(each)["accountId"] for each in (card, into))
            if leaving == kept:
                break
            cookie, token = next(self._admins)
            form = {"leaving": leaving, "kept": kept, "key": self._key(), "csrf_token": token}
            answer = self._send("POST", f"/members/{kept}/merge", {"Cookie": cookie}, data=form)
            if answer.status != 422:
                break
        self.merges.append((card, into))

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
        if bought.status != 200:
            self._count("failed purchases")
            return
        self._record(bought, bought["pointsEarned"])
        if paying:
            self.transactions[bought["redemptionTransactionId"]] = -500
        self._bought.append((till, bought))
        if random.random() < 0.7:  # other clients may be returning the same one
            till, bought = random.choice(self._bought)
            returned = till.give_back(bought, ("TEA", random.randint(1, 2)))
            if returned.status == 200:
                self._record(returned, returned["pointsRestored"] - returned["pointsReversed"])
