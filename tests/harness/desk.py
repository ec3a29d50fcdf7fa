"""One Pointdesk instance, reached through its commands, its APIs and its services."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier, Lock

from click.testing import CliRunner
from sqlalchemy import text

from app import create_app
from commands import cli
from models.base import db
from services.access import users
from services.base import clock
from services.base.actors import OPERATOR, Actor
from services.members import lookup
from services.setup import changes
from tests.harness.console import Console
from tests.harness.server import Server
from tests.harness.till import Till, in_process

DATA = Path(__file__).parents[1] / "data"
PASSWORD = "correct horse battery"
STAFF = {
    "ada": "admin",
    "mia": "manager",
    "max": "manager",
    "cy": "csr",
    "cleo": "csr",
    "aud": "auditor",
}
PARTNERS = {
    "tills": "--issuer SHOP --redeemer STORES --redeemer CHARITY --all-history",
    "airline": "--issuer AIR --redeemer CHARITY",
}

_creating = Lock()  # Python 3.11 cannot build routes' syntax trees in two threads at once


class Desk:
    def __init__(self, environ, partners=None):
        self.environ, self.partners = environ, partners or {}
        with _creating:
            self.app = create_app(environ)
        self.send = in_process(self.app)
        self.context = self.app.app_context

    @property
    def on_sqlite(self):
        return "POINTDESK_DATABASE_URL" not in self.environ

    def variant(self, **settings):
        """Another node on the same database, with other settings."""
        named = {f"POINTDESK_{name}": str(value) for name, value in settings.items()}
        return Desk(self.environ | named, self.partners)

    def disconnect(self):
        with self.context():
            db.engine.dispose()

    def run(self, *arguments, fails=False, stdin=None):
        result = CliRunner().invoke(
            cli, list(map(str, arguments)), stdin, obj=lambda: self.app, catch_exceptions=False
        )
        assert bool(result.exit_code) == fails, result.output
        return result

    def run_json(self, *arguments, **options):
        return json.loads(self.run(*arguments, **options).stdout.splitlines()[-1])

    def set_up(self, *, members=True):
        self.run("init")
        self.run("program", "apply", DATA / "program.toml")
        if members:
            self.run("import", "members", DATA / "members.csv")
        for name, role in STAFF.items():
            self.run("user", "add", name, "--role", role, "--password-stdin", stdin=PASSWORD)
        for name, grants in PARTNERS.items():
            self.partners[name] = self.run_json("partner", "add", name, *grants.split())
        return self

    def serve(self, *arguments):
        return Server(self.environ, *arguments)

    def till(self, card=None, partner="tills", send=None):
        till = Till.sign_in(send or self.send, self.partners[partner])
        return till.serving(card) if card else till

    def console(self, user=None):
        return Console(self.app).sign_in(user, PASSWORD) if user else Console(self.app)

    def page_of(self, card):
        return f"/members/{self.member(card).account_id}"

    def rule_api(self, route, body=None, user="mia", password=PASSWORD, **options):
        header = base64.b64encode(f"{user}:{password}".encode()).decode()
        method = "GET" if route.startswith("get") else "POST"
        options |= {} if body is None else {"json": body}
        return self.send(method, f"/ui/v1/{route}", headers={"Authorization": header}, **options)

    def edit_rule(self, rule_id, user="mia", **fields):
        stored = self.rule_api(f"getRedemptionRule/{rule_id}").body
        return self.rule_api("updateRedemptionRule", stored | fields, user)

    def configure(self, **sections):
        def change(document):
            for name, value in sections.items():
                document[name] = document[name] | value if isinstance(value, dict) else value

        with self.context():
            changes.edit(change, OPERATOR)

    def actor(self, name):
        with self.context():
            return Actor.of(users.get(name))

    def member(self, card):
        with self.context():
            return lookup.by_card(card)

    def sql(self, statement, **values):
        with self.context():
            result = db.session.execute(text(statement), values)
            return [tuple(row) for row in result] if result.returns_rows else None

    def balances(self, *cards):
        return [self.member(card).balance for card in cards]

    def audited(self, action):
        """The actors of one action, oldest first."""
        rows = self.sql("SELECT actor FROM audit_log WHERE action = :a ORDER BY id", a=action)
        return [actor for [actor] in rows]

    def ledger_state(self):
        tables = ("entries", "reservations", "holds", "deliveries", "members")
        return [self.sql(f"SELECT * FROM {table} ORDER BY 1, 2") for table in tables]


def advance(milliseconds):
    clock.stop_at(clock.now() + milliseconds)


def all_at_once(*calls):
    barrier = Barrier(len(calls))

    def run(call):
        barrier.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))
