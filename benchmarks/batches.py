"""The commands that go through everything, timed and weighed at two sizes, and starting up."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from benchmarks import lists, shop
from tests.harness.server import process_environment

RELEASE = "8be9921"
_TODAY = Path(__file__).parents[1]
_EXPIRY = "\n[expiry]\nafter_months = 12\n"


@dataclass
class Cost:
    seconds: float
    megabytes: float


class Version:
    """Pointdesk's code in one folder, with its bytecode kept, as it is once installed."""

    def __init__(self, site, folder):
        self.folder = folder
        self._environ = {
            "PYTHONPATH": str(folder),
            "PYTHONPYCACHEPREFIX": str(site.folder / "bytecode"),
            "PYTHONDONTWRITEBYTECODE": "",
        }

    def run(self, environ, *arguments):
        """Its cost, without that of its imports."""
        script, peak = Path(__file__).with_name("timed.py"), 0
        with (
            tempfile.TemporaryFile("w+") as said,
            self._start(script, environ, arguments, stderr=said) as process,
        ):
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.02)
            said.seek(0)
            lines = said.readlines()
        assert process.returncode == 0, (arguments, lines[-5:])
        return Cost(float(lines[-1]), peak / 2**20)

    def seconds_in_all(self, environ, *arguments):
        started = time.perf_counter()
        with self._start(self.folder / "app.py", environ, arguments) as process:
            assert process.wait() == 0, arguments
        return time.perf_counter() - started

    def _start(self, script, environ, arguments, **options):
        command = [sys.executable, script, *map(str, arguments)]
        environ = process_environment(environ | self._environ)
        return psutil.Popen(command, env=environ, stdout=subprocess.DEVNULL, **options)


@dataclass
class Instance:
    number: int
    rows: int
    environ: dict


def _check_out_release(site):
    (folder := site.folder / RELEASE).mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_TODAY)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Version(site, folder)


def _costs(version, instances, *arguments):
    """At the smaller size and at the larger. An argument may be a function of the instance."""
    runs = {each.rows: [] for each in instances}
    for each in instances:
        given = (argument(each) if callable(argument) else argument for argument in arguments)
        runs[each.rows].append(version.run(each.environ, *given))
    return [
        Cost(
            statistics.median(cost.seconds for cost in of_size),
            max(cost.megabytes for cost in of_size),
        )
        for of_size in runs.values()
    ]


def _growth(name, small, large):
    memory = f"{small.megabytes:.0f} → {large.megabytes:.0f} MB"
    figure = f"{large.seconds / small.seconds:.1f} ({large.seconds:.1f} s; {memory})"
    return f"{name} at ten times the size", figure


def _against_api(results, kind, rate):
    if kind in results:
        figure = f"{rate / results[kind].rate:.1f} ({rate:,.0f}/s)"
        yield f"`import {kind}s`: times the API's {kind}s", figure


def _starting(today, release, now, then):
    for command in ("--help", "user list"):
        pairs = [
            (
                today.seconds_in_all(now.environ, *command.split()),
                release.seconds_in_all(then.environ, *command.split()),
            )
            for _ in range(3)
        ]
        ours, theirs = map(min, zip(*pairs, strict=True))
        yield f"`{command}`: share of its time in {RELEASE}", f"{ours / theirs:.2f} ({ours:.2f} s)"


def run(site, chosen, results):
    # A short run is noisy, so the smaller size has an instance for each round, and the larger runs
    # between them.
    sizes = [chosen.rows // 10] * min(chosen.rounds, 3)
    sizes.insert(1, chosen.rows)

    def instances(environs):
        return [Instance(n, *each) for n, each in enumerate(zip(sizes, environs, strict=True))]

    def importing(kind):
        return "import", kind.__name__, lambda each: lists.write(site.folder, kind, each.rows)

    def backup(instance):
        return site.folder / f"backup{instance.number}"

    desks = [site.desk(f"batch{n}") for n in range(len(sizes))]
    ours = instances(desk.environ for desk in desks)
    old, copies = (
        instances(site.environ(f"{name}{n}") for n in range(len(sizes))) for name in ("old", "copy")
    )
    today, release = Version(site, _TODAY), _check_out_release(site)
    program = release.folder / "tests/data/program.toml"
    program.write_text(program.read_text() + _EXPIRY)
    for arguments in (["init"], ["program", "apply", program], importing(lists.members)):
        _costs(release, old, *arguments)
    yield from _starting(today, release, ours[0], old[0])

    costs = partial(_costs, today)
    for desk in desks:
        desk.configure(expiry={"after_months": 12})
    yield _growth("`import members`", *costs(ours, *importing(lists.members)))
    _, before = _costs(release, old, *importing(lists.rewards))
    small, large = costs(ours, *importing(lists.rewards))
    yield _growth("`import rewards`", small, large)
    yield (
        f"`import rewards`: times as long as in {RELEASE}",
        f"{large.seconds / before.seconds:.2f}",
    )
    yield from _against_api(results, "reward", chosen.rows / large.seconds)

    for desk in desks:
        shop.open_for_purchases(desk)
        desk.disconnect()
    small, large = costs(ours, *importing(lists.purchases))
    yield _growth("`import purchases`", small, large)
    yield from _against_api(results, "purchase", chosen.rows / lists.LINES / large.seconds)

    for name, where, *arguments in (
        ("export members", ours),
        ("export transactions", ours),
        ("report liability", ours, "--month", lists.MONTH),  # with every total still to fold
        ("expire", ours),
        ("close", ours, lists.MONTH),
        ("verify", ours),
        ("backup", ours, backup),
        ("restore", copies, backup),
    ):
        yield _growth(f"`{name}`", *costs(where, *name.split(), *arguments))

    _costs(release, old, "expire")  # so that there are debits to convert
    yield _growth(f"Migration from {RELEASE}", *costs(old, "init"))
    today.run(old[1].environ, "verify")
