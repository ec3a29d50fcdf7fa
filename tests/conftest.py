import gc
import itertools
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from services.access.rate_limit import RateLimiter
from services.base import clock
from tests.harness.desk import Desk
from tests.harness.postgres import Postgres

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="Run the state machine for far longer.")
    parser.addoption("--seed", type=int, default=0, help="Give the state machine another history.")


def pytest_collection_finish():
    """The modules and the tests last for the whole run, and are slow to search for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_generate_tests(metafunc):
    """A test runs on both engines, unless it is marked with the one that it is about."""
    if "engine" in metafunc.fixturenames:
        only = metafunc.definition.get_closest_marker("engine")
        metafunc.parametrize("engine", only.args if only else ("sqlite", "postgresql"))


@pytest.fixture(autouse=True)
def _running_clock():
    yield
    clock.stop_at(None)


@pytest.fixture(scope="session")
def postgres():
    with Postgres(fsync="off", deadlock_timeout="'100ms'") as server:
        yield server


@pytest.fixture(scope="session")
def new_environ(request, tmp_path_factory):
    def make(engine, name=None):
        environ = {
            "POINTDESK_INSTANCE": str(tmp_path_factory.mktemp("desk") / "instance"),
            "POINTDESK_WEBHOOK_ALLOW_PRIVATE": "1",
            "POINTDESK_LOG_LEVEL": "WARNING",
        }
        if engine == "postgresql":
            server = request.getfixturevalue("postgres")
            environ["POINTDESK_DATABASE_URL"] = server.create(name or f"blank{next(_numbers)}")
        return environ

    return make


@pytest.fixture(scope="session")
def fresh_desk(request, new_environ):
    """Puts an engine's one instance back as it was when set up, which is quicker than a new one."""
    made = {}

    def reset(engine):
        if engine not in made:
            template = Desk(new_environ(engine, "prepared")).set_up()
            template.disconnect()
            made[engine] = template, Desk(new_environ(engine, "desk"), template.partners)
        template, desk = made[engine]
        desk.disconnect()
        desk.app.extensions["rate_limiter"] = RateLimiter(0)
        if engine == "postgresql":
            request.getfixturevalue("postgres").create("desk", template="prepared")
        else:
            source, target = (Path(each.app.instance_path) for each in (template, desk))
            for stale in target.glob("pointdesk.db-[sw]*"):
                stale.unlink()
            Path(shutil.copy(source / "pointdesk.db", target / "next")).replace(
                target / "pointdesk.db"
            )
        return desk

    return reset


@pytest.fixture
def desk(engine, fresh_desk):
    """The program, members, staff and partners of tests/data. Its ledger must verify afterwards."""
    yield (prepared := fresh_desk(engine))
    prepared.run("verify")


@pytest.fixture
def new_desk(new_environ):
    """Makes instances with nothing in them, not even a schema."""
    made = []

    def make(engine):
        made.append(Desk(new_environ(engine)))
        return made[-1]

    yield make
    for each in made:
        each.disconnect()
