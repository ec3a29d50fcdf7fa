"""Two vouchers, and the calls that buy and spend them."""

_AT_THE_TILL = {"redeemer_id": "STORES", "business_unit": "GROCERY", "currency": "USD"}
FIVE = _AT_THE_TILL | {"id": "FIVE", "name": "Five off", "points": 500, "amount": "5.00"}
FIVE |= {"valid_for": "30d"}
TWELVE = _AT_THE_TILL | {"id": "TWELVE", "name": "Twelve off", "points": 1000, "amount": "12.00"}
TWELVE |= {"valid_for": "90d", "automatic": True}


def offer(desk, five=None, twelve=None):
    desk.configure(vouchers=[FIVE | (five or {}), TWELVE | (twelve or {})])


def exchange(till, definition="FIVE", *, key=None, **fields):
    body = {"voucherDefinitionId": definition, "businessUnit": "GROCERY"} | fields
    return till.call("POST", "~/voucher/voucher-exchange/redeem", body, key=key)


def buy(till, definition="FIVE"):
    """Its code, and the exchange's transaction id."""
    answer = exchange(till, definition)
    return answer["advice"]["voucher"]["applied"][0]["issuanceCode"], answer["transactionId"]


def look_up(till, code):
    return till.call("GET", f"/client/vouchers/{code}")


def use(till, code, reference="R1", *, key=None, **fields):
    body = {"businessUnit": "GROCERY", "externalReferenceId": reference} | fields
    return till.call("POST", f"/client/vouchers/{code}/use", body, key=key)


def restore(till, code, reference="R1", **fields):
    body = {"externalReferenceId": reference} | fields
    return till.call("POST", f"/client/vouchers/{code}/restore", body)


def held(till, query=""):
    return till.call("GET", f"~/issuances{query}")["issuances"]


def refusal(answer):
    return answer.status, answer.body.get("errorCode")
