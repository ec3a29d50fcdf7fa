"""Throwaway instances with durable commits, on either engine."""

import sys
import tempfile
from contextlib import contextmanager, nullcontext
from pathlib import Path

from benchmarks import population
from services.base import logs
from tests.harness.desk import Desk
from tests.harness.postgres import Postgres


def say(text):
    print(text, file=sys.stderr, flush=True)


class Site:
    def __init__(self, folder, postgres):
        self.folder, self.postgres = folder, postgres

    def environ(self, name):
        """Of an instance that has not been set up."""
        environ = {
            "POINTDESK_INSTANCE": str(self.folder / name),
            "POINTDESK_WEBHOOK_ALLOW_PRIVATE": "1",
            "POINTDESK_IDLE_MINUTES": "600",
        }
        if self.postgres:
            environ["POINTDESK_DATABASE_URL"] = self.postgres.create(name)
        return environ

    def desk(self, name):
        """With the tests' program, staff and partners, and no members."""
        desk = Desk(self.environ(name)).set_up(members=False)
        logs.configure("WARNING")  # quiets this process only: servers log every request
        return desk

    def populated(self, name, members, long_history, *, dated=False):
        say(f"Making {members:,} members…")
        desk = self.desk(name)
        desk.configure(limits={"reservation_allowance": 10**9})
        population.populate(desk, members, long_history, dated=dated)
        return desk


@contextmanager
def site(engine, **changes):
    settings = {
        "shared_buffers": "'2GB'",
        "max_wal_size": "'8GB'",
        "maintenance_work_mem": "'512MB'",
    }
    with (
        tempfile.TemporaryDirectory(prefix="pointdesk-") as folder,
        Postgres(**settings | changes) if engine == "postgresql" else nullcontext() as postgres,
    ):
        yield Site(Path(folder), postgres)
