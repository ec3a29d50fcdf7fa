"""A short, seeded Schemathesis run: no 500, and no answer outside the schema."""

import subprocess
import sys

import pytest

from tests.harness.server import process_environment

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,"
CHECKS += "response_schema_conformance"


@pytest.mark.engine("postgresql")  # the stricter about what it is sent
def test_every_answer_fits_the_schema(desk, tmp_path):
    desk.configure(limits={"reservation_allowance": None})
    till = desk.till("2001")
    till.reward(100_000)
    token = till.reserve(500)["reservationToken"]
    # Real values, so that requests get past the first check and successes are tried too.
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.correlationId" = "{till.session}"\n"path.token" = "{token}"\n'
        f'"path.identifier" = "{till.account_id}"\n'
    )
    desk.configure(
        issuers=[{"id": "HARBOUR", "rewards": [{"id": "PURCHASE"}]}],
        redeemers=[
            {
                "id": "HARBOUR_STORES",
                "business_units": ["GROCERY"],
                "redemptions": [{"id": "AT_TILL"}],
            }
        ],
    )
    desk.console("ada").send(
        "/partners/1", issuers=["HARBOUR"], redeemers=["HARBOUR_STORES"], manage_members="y"
    )
    with desk.serve() as server:
        done = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"),
                *("--checks", CHECKS, "--seed", "1", "--max-examples", "25", "--no-color"),
                *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
                *("--header", f"Authorization: Bearer {till.token}"),
            ],
            cwd=tmp_path,
            env=process_environment({"NO_PROXY": "127.0.0.1"}),
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(desk.sql("SELECT id FROM reservations")) > 1
