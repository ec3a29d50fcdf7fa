"""A partner's client, over Flask's test client or real HTTP. Each answer must fit OpenAPI."""

import itertools
import json
import threading
from dataclasses import dataclass, replace
from typing import Any

from tests.harness.server import loopback_session
from tests.partner_api import documents

REWARD = {"businessUnit": "GROCERY", "issuerId": "SHOP", "rewardId": "PURCHASE"}
ORDER = {"businessUnit": "GROCERY", "redeemerId": "STORES", "redemptionId": "AT_TILL"}

_receipts = itertools.count(1)


@dataclass
class Answer:
    status: int
    body: Any
    headers: Any

    def __getitem__(self, name):
        """A field of a successful answer."""
        assert self.status in (200, 202), self.body
        return self.body[name]

    @property
    def error(self):
        assert self.status >= 400, self.body
        return self.body["errorMessage"]


def in_process(app):
    def send(method, path, **options):
        got = app.test_client().open(path, method=method, **options)
        documents.check_answer(method, path, got.status_code, got.json)
        return Answer(got.status_code, got.json, got.headers)

    return send


def over_http(url):
    local = threading.local()

    def send(method, path, **options):
        local.session = getattr(local, "session", None) or loopback_session()
        got = local.session.request(
            method, url + path, timeout=30, allow_redirects=False, **options
        )
        body = json.loads(got.content or "null")
        documents.check_answer(method, path, got.status_code, body)
        return Answer(got.status_code, body, got.headers)

    return send


@dataclass
class Till:
    send: Any
    token: str
    session: str = "no-session"
    account_id: str | None = None

    @classmethod
    def sign_in(cls, send, credentials):
        form = {"grant_type": "client_credentials", **credentials}
        return cls(send, send("POST", "/oauth/token", data=form)["access_token"])

    def call(self, method, path, body=None, *, key=None, headers=None, **options):
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        headers |= {"Idempotency-Key": key} if key else {}
        options |= {} if body is None else {"json": body}
        path = path.replace("~", f"/client/users/{self.session}")
        return self.send(method, path, headers=headers, **options)

    def start_session(self, identifier, kind="LOYALTY_ID", **body):
        path = f"/client/users/{identifier}/sessions"
        return self.call("POST", path, body, headers={"X-Identifier-Type": kind})

    def serving(self, identifier, kind="LOYALTY_ID", **body):
        started = self.start_session(identifier, kind, **body)
        return replace(self, session=started["correlationId"], account_id=started["accountId"])

    def reward(self, points, *, key=None, **fields):
        body = REWARD | {"rewardAmount": points} | fields
        return self.call("POST", "~/adhoc-reward", body, key=key)

    def reserve(self, points, *, key=None, **fields):
        body = ORDER | {"reservationAmount": points} | fields
        return self.call("POST", "~/reservations", body, key=key)

    def redeem(self, token, *, key=None, **fields):
        body = {"businessUnit": "GROCERY", "reservationToken": token} | fields
        return self.call("POST", "~/adhoc-redemption", body, key=key)

    def spend(self, points, **fields):
        """Reserves and redeems. Returns the transaction id."""
        return self.redeem(self.reserve(points, **fields)["reservationToken"])["transactionId"]

    def cancel(self, token):
        return self.call("DELETE", f"~/reservations/{token}")

    def void(self, transaction_id, *, key=None):
        return self.call("POST", "~/void", {"originalTransactionId": transaction_id}, key=key)

    def buy(self, what, *, key=None, route="~/purchases", **fields):
        """`what` is an amount, or lines of sku, quantity, amount and perhaps category."""
        names = ("sku", "quantity", "amount", "category")
        body = {"businessUnit": "GROCERY", "issuerId": "SHOP", "currency": "USD"}
        body["externalReferenceId"] = f"R-{next(_receipts)}"
        if isinstance(what, list):
            body["lines"] = [dict(zip(names, line, strict=False)) for line in what]
        else:
            body["amount"] = what
        return self.call("POST", route, body | fields, key=key)

    def give_back(self, purchase, *lines, **fields):
        """Each line is a sku and a quantity."""
        body = {"originalTransactionId": purchase["transactionId"]}
        body["externalReferenceId"] = f"RT-{next(_receipts)}"
        if lines:
            body["lines"] = [{"sku": sku, "quantity": quantity} for sku, quantity in lines]
        return self.call("POST", "~/returns", body | fields)

    def prefer(self, threshold, **fields):
        body = {"redemptionType": "VOUCHER", "thresholdPoints": threshold} | fields
        return self.call("PUT", "~/redemption-preference", body)

    def points(self):
        """The balance, and what is available."""
        answer = self.call("GET", "~/balance")
        return answer["pointsBalance"], answer["availablePointsBalance"]

    def transfer(self, card, points, *, key=None, **fields):
        body = {
            "toLoyaltyId": card,
            "points": points,
            "externalReferenceId": f"T-{next(_receipts)}",
        }
        return self.call("POST", "~/transfers", body | fields, key=key)

    def recorded(self, query):
        """Every page of the partner's transactions."""
        rows, after = [], ""
        while after is not None:
            page = self.call("GET", f"/client/transactions?{query}&after={after}")
            rows, after = rows + page["transactions"], page["next"]
        return rows

    def history(self, query=""):
        return self.call("GET", f"~/transactions/history/v2?{query}")["transactions"]
