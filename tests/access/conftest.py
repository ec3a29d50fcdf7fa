import pytest

from tests.harness.provider import Provider


class Company:
    """A node with a company login, and the people who use it."""

    def __init__(self, desk, provider, **settings):
        self.provider = provider
        groups = {"OIDC_ADMIN_GROUPS": 'it, "CN=Root,DC=x"', "OIDC_CSR_GROUPS": "desk"}
        self.settings = provider.register("http://localhost") | groups | settings
        self.node = desk.variant(**self.settings)

    def begin(self, console, path="/login/company"):
        return console.client.get(path).location

    def come_back(self, console, url, subject, **claims):
        self.provider.knows(subject, **claims)
        return console.get(self.provider.authorize(url, sub=subject))

    def sign_in(self, subject, **claims):
        console = self.node.console()
        return self.come_back(console, self.begin(console), subject, **claims)

    def follow(self, leaving, subject, **claims):
        url = leaving.html.css_first("main a").attributes["href"]
        return self.come_back(leaving.console, url, subject, **claims)


@pytest.fixture(scope="session")
def provider():
    with Provider() as running:
        yield running


@pytest.fixture
def company(desk, provider):
    made = Company(desk, provider)
    yield made
    provider.tamper.clear()
    made.node.disconnect()
