import pytest

from tests.earning.conftest import shop
from tests.harness.till import Till

__all__ = ["shop"]


@pytest.fixture
def member_app(desk):
    """A partner that manages members, and shares the tills' issuer and a redeemer."""
    grants = "--issuer SHOP --redeemer STORES --manage-members"
    credentials = desk.run_json("partner", "add", "app", *grants.split())

    def sign_in(*member):
        app = Till.sign_in(desk.send, credentials)
        return app.serving(*member) if member else app

    return sign_in
