"""The commands that go through everything, timed and weighed at two sizes."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

from tests.harness.server import process_environment


@dataclass
class Cost:
    seconds: float
    megabytes: float


def measure(desk, *arguments):
    command, peak = [sys.executable, "-m", "benchmarks.timed", *map(str, arguments)], 0
    environ = process_environment(desk.environ)
    with (
        tempfile.TemporaryFile("w+") as said,
        psutil.Popen(command, env=environ, stdout=subprocess.DEVNULL, stderr=said) as process,
    ):
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        said.seek(0)
        lines = said.readlines()
    assert process.returncode == 0, (arguments, lines[-5:])
    return Cost(float(lines[-1]), peak / 2**20)


def write_lists(folder, rows):
    members = rows // 10
    member_list, reward_list = folder / f"members{rows}.csv", folder / f"rewards{rows}.csv"
    with member_list.open("w") as file:
        file.write("loyalty_id,first_name,last_name,email,opening_balance\n")
        file.writelines(
            f"{n:08},Given{n % 997},Family{n % 991},m{n}@example.com,100\n" for n in range(members)
        )
    with reward_list.open("w") as file:
        file.write("loyalty_id,business_unit,issuer_id,reward_id,points,reference,date\n")
        file.writelines(
            f"{n * 7919 % members:08},GROCERY,SHOP,PURCHASE,25,R{n},"
            f"2020-01-{1 + n * 28 // rows:02}\n"
            for n in range(rows)
        )
    return member_list, reward_list


def run(site, sizes, rounds):
    """Each command's cost at the smaller and the larger size.

    A short run is noisy, so the smaller size has an instance for each round, and the larger runs
    between them. Seconds leave out starting up, which would flatter the smaller size.
    """
    lists = {rows: write_lists(site.folder, rows) for rows in sizes}
    small, large = sizes
    desks = [(small, site.desk(f"batch{number}")) for number in range(rounds)]
    desks.insert(1, (large, site.desk("batch_large")))
    for _, desk in desks:
        desk.configure(expiry={"after_months": 12})
    start_up = statistics.median(measure(desk, "user", "list").seconds for _ in range(5))

    def costs(name, times=1, arguments=lambda _rows: []):
        runs = {rows: [] for rows in sizes}
        for rows, desk in desks * times:
            runs[rows].append(measure(desk, *name.split(), *arguments(rows)))
        return name, [
            Cost(
                statistics.median(cost.seconds for cost in of_size) - start_up,
                max(cost.megabytes for cost in of_size),
            )
            for of_size in runs.values()
        ]

    yield costs("import members", arguments=lambda rows: lists[rows][:1])
    yield costs("import rewards", arguments=lambda rows: lists[rows][1:])
    yield costs("export transactions", rounds)
    yield costs("verify", rounds)
    yield costs("backup", rounds, lambda _rows: [site.folder / "backup"])
    yield costs("expire")
    for _, desk in desks:
        desk.disconnect()
