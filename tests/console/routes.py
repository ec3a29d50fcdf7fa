"""Every route of the application, with an address that reaches something real."""

import io
import re

from services.access import credentials
from services.base.actors import OPERATOR
from services.imports import uploads
from services.rules import editing
from services.setup import changes
from tests.harness.till import ORDER
from tests.vouchers.steps import buy, offer


def furnish(desk):
    """Gives the instance one of everything, and returns the values of the routes' placeholders."""
    desk.configure(approvals={"rule_changes": True}, expiry={"after_months": 12})
    desk.run("webhook", "add", "http://127.0.0.1:9/unused")
    till, page = desk.till("2001"), desk.page_of("2001")
    till.prefer(500)
    spent = till.spend(600)
    token = till.call(
        "POST", "~/reservations", ORDER | {"catalogueItems": [{"id": "CAP", "quantity": 1}]}
    )
    till.reserve(1)
    offer(desk)
    buy(till)
    desk.edit_rule(1, "max", numberOfPoints=2)
    bonus = {"name": "Thanks", "kind": "BONUS", "currency": "USD", "points": 5}
    desk.configure(earning_rules=[bonus | {"id": number} for number in (1, 2, 3)])
    with desk.context():
        editing.update(1, bonus | {"days": ["SAT"]}, desk.actor("max"))
    with desk.context():
        changes.edit(lambda document: document["issuers"][0].update(purchases=True), OPERATOR)
    bought = till.buy([("TEA", 2, "12.50", "PANTRY")], storeId="0412")
    till.give_back(bought, ("TEA", 1))
    desk.console("max").send("/program/retire/redeemer?key=CHARITY")
    rep = desk.console("cleo")
    rep.send(f"{page}/reward", points="3000").submit("Send for approval")
    rep.send(f"{page}/note", note="<script>alert(1)</script>")
    desk.console("max").send(f"{desk.page_of('3002')}/close", reason="Asked")
    rows = b"loyalty_id,first_name,opening_balance\n7001,Al,5\n7002,Bo,lots\n"
    desk.console("max").send("/imports/new", file=(io.BytesIO(rows), "<i>list.csv"))
    desk.console("max").send("/group-rewards/new", name="<i>Thanks", points="50")
    with desk.context():
        list(uploads.work_on_next())
        list(uploads.work_on_next())
        partner_id = credentials.get("airline").id
    desk.sql(
        "UPDATE deliveries SET state = 'failed', due_at = NULL"
    )  # so that nothing is ever sent
    return {
        "account_id": till.account_id,
        "closed_account_id": desk.member("3002").account_id,
        "transaction_id": spent,
        "purchase_id": bought["transactionId"],
        "token": token["reservationToken"],
        "voucher_id": 1,
        "rule_id": 1,
        "version_id": 4,
        "proposal_id": 1,
        "adjustment_id": 1,
        "import_id": 2,
        "group_id": 3,
        "user_id": desk.actor("cleo").user_id,
        "partner_id": partner_id,
        "webhook_id": 1,
        "delivery_id": 1,
        "name": "tier?key=TIER1",
    }


def console_routes(app, values):
    """Each route's rule, what it declares, and an address."""
    for rule in app.url_map.iter_rules():
        if access := getattr(app.view_functions[rule.endpoint], "access", None):
            path = re.sub(r"<any\('?([\w-]+).*?>", r"\1", rule.rule)
            path = path.replace("<account_id>/erase", "<closed_account_id>/erase")
            yield rule, access, re.sub(r"<(?:int:)?(\w+)>", lambda m: str(values[m[1]]), path)
