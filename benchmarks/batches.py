"""The commands that go through everything, timed and weighed at two sizes."""

import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

from tests.harness.server import POINTDESK, process_environment


@dataclass
class Cost:
    seconds: float
    megabytes: float


def measure(desk, *arguments):
    started, peak = time.perf_counter(), 0
    command, quiet = [*POINTDESK, *map(str, arguments)], subprocess.DEVNULL
    with psutil.Popen(
        command, env=process_environment(desk.environ), stdout=quiet, stderr=quiet
    ) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0, arguments
    return Cost(time.perf_counter() - started, peak / 2**20)


def run(site, rows):
    """Seconds leave out starting Python, which would flatter the smaller size."""
    desk, members = site.desk(f"batch{rows}"), rows // 10
    member_list, reward_list = site.folder / "members.csv", site.folder / "rewards.csv"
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
    desk.configure(expiry={"after_months": 12})
    start_up = min(measure(desk, "user", "list").seconds for _ in range(3))
    costs = {}
    for name, arguments in {
        "import members": [member_list],
        "import rewards": [reward_list],
        "export transactions": [],
        "verify": [],
        "backup": [site.folder / "backup"],
        "expire": [],
    }.items():
        costs[name] = cost = measure(desk, *name.split(), *arguments)
        cost.seconds -= start_up
    desk.disconnect()
    return costs
