"""A stock generator's client, unedited, works a partner's day."""

import importlib
import subprocess
import sys
from datetime import date

import httpx
import pytest

from tests.harness.server import process_environment

FIVE_OFF = {"id": "FIVE_OFF", "name": "$5 off", "redeemer_id": "STORES", "business_unit": "GROCERY"}
FIVE_OFF |= {"points": 500, "amount": "5.00", "currency": "USD", "valid_for": "30d"}


@pytest.mark.engine("sqlite")
def test_it_enrols_earns_spends_a_voucher_and_reconciles(desk, shop, tmp_path, monkeypatch):
    shop(vouchers=[FIVE_OFF])
    (tmp_path / "openapi.json").write_bytes(desk.app.test_client().get("/openapi.json").data)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')  # which only format the code
    generate = "generate --path openapi.json --config config.json --meta none --fail-on-warning"
    done = subprocess.run(
        [sys.executable, "-m", "openapi_python_client", *generate.split()],
        cwd=tmp_path,
        env=process_environment({}),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    monkeypatch.syspath_prepend(tmp_path)
    package = importlib.import_module("pointdesk_partner_api_client")
    models = importlib.import_module(f"{package.__name__}.models")
    reach = {
        "base_url": "http://localhost",
        "httpx_args": {"transport": httpx.WSGITransport(desk.app)},
    }
    client = package.Client(**reach)

    def call(name, *path, **options):
        operation = importlib.import_module(f"{package.__name__}.api.default.{name}")
        return operation.sync(*path, client=client, **options)

    form = models.TokenRequest(grant_type="client_credentials", **desk.partners["tills"])
    client = package.AuthenticatedClient(token=call("get_token", body=form).access_token, **reach)
    member = call("enrol", body=models.Enrolment(email="ana@example.com"))
    session = call("start_session", member.account_id).correlation_id
    here = {"business_unit": "GROCERY"}
    lines = [models.PurchaseLine(sku="TEA", amount="620.00")]
    sale = models.PurchaseRequest(
        issuer_id="SHOP", external_reference_id="R-1", currency="USD", lines=lines, **here
    )
    earned = call("record_purchase", session, body=sale)
    order = models.ExchangeRequest(voucher_definition_id="FIVE_OFF", **here)
    bought = call("buy_voucher", session, body=order, idempotency_key="k")
    assert call("buy_voucher", session, body=order).required_points == 500
    [voucher] = bought.advice.voucher.applied
    use = models.UseRequest(external_reference_id="R-2", **here)
    assert call("use_voucher", voucher.issuance_code, body=use).status == "REDEEMED"

    first = call("list_transactions", day=date(2031, 3, 10), limit=1)
    last = call("list_transactions", day=date(2031, 3, 10), after=first.next_)
    rows = first.transactions + last.transactions
    assert [(each.transaction_id, each.points) for each in rows] == [
        (earned.transaction_id, 620),
        (bought.transaction_id, -500),
    ]
    assert (rows[1].value.amount, last.next_) == ("5.00", None)
    assert call("balance", session).points_balance == 120
