"""Prometheus metrics for one node.

Each process counts into a file, so that whichever one is scraped reports for them all. The library
is imported late, as most commands need not pay for it.
"""

import itertools
import os
import sys
import tempfile
import threading
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from services.base import clock
from services.base.database import faults, schema, upkeep
from services.base.refusals import Refusal
from services.desk import adjustments
from services.events import webhooks
from services.operations import checkup, jobs

if sys.platform != "win32":
    import fcntl

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0)


class Metrics:
    def __init__(self, instance: Path) -> None:
        self._instance, self._lock, self._opened_by = instance, threading.Lock(), 0

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        total, *buckets = _keys(method, route, status)
        with self._lock:
            if self._opened_by != os.getpid():  # some servers fork after making the application
                self._counts, self._opened_by = self._open_file(), os.getpid()
            if total not in self._started:
                self._started.add(total)
                for key in buckets:  # a quantile needs every bucket, even the empty ones
                    self._counts.read_value(key)
            for key, amount in ((total, seconds), (buckets[bisect_left(_BUCKETS, seconds)], 1)):
                self._counts.write_value(key, self._counts.read_value(key)[0] + amount, 0)

    def render(self) -> bytes:
        from prometheus_client import CollectorRegistry, generate_latest, multiprocess

        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry, str(self._folder))  # type: ignore[no-untyped-call]
        registry.register(self)
        return generate_latest(registry)

    def collect(self) -> list[Any]:
        """An outage must not hide the requests that it is failing."""
        try:
            schema.require_current()
            gauges, is_up = list(_from_the_database()), not upkeep.why_not_writable()
        except (*faults.OUTAGES, Refusal):
            gauges, is_up = [], False
        return [_gauge("database_up", "Whether the database takes writes", {(): is_up}), *gauges]

    @cached_property
    def _folder(self) -> Path:
        folder = Path(os.environ.get("PROMETHEUS_MULTIPROC_DIR") or self._instance / "metrics")
        with suppress(OSError):
            folder.mkdir(0o700, exist_ok=True)
        return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp())

    def _open_file(self) -> Any:
        """The first that no live process holds. Its counts go on, so that restarts add no files."""
        from prometheus_client.mmap_dict import MmapedDict

        self._started = set[str]()
        for number in itertools.count(os.getpid() if sys.platform == "win32" else 0):
            (path := self._folder / f"histogram_pointdesk{number}.db").touch(0o600)
            if sys.platform != "win32":
                self._held = path.open("rb")
                try:
                    fcntl.flock(self._held, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    self._held.close()
                    continue
            break
        return MmapedDict(str(path))  # type: ignore[no-untyped-call]


@cache
def _keys(method: str, route: str, status: int) -> list[str]:
    """Of the histogram's sum, and then of each bucket."""
    from prometheus_client.mmap_dict import mmap_key

    def key(part: str, **more: str) -> str:
        name, about = "pointdesk_request_seconds", "Time taken to answer a request"
        labels = {"method": method, "route": route, "status": str(status), **more}
        return mmap_key(name, f"{name}_{part}", list(labels), list(labels.values()), about)

    return [key("sum"), *(key("bucket", le=str(bound)) for bound in (*_BUCKETS, "+Inf"))]


def _from_the_database() -> Iterator[Any]:
    backlog, progress = webhooks.backlog(), jobs.progress()
    yield _gauge(
        "webhook_deliveries",
        "Deliveries that are pending or have failed",
        {(str(n), state): count for n in backlog for state, count in backlog[n].items()},
        "webhook",
        "state",
    )
    yield _gauge(
        "approvals_pending",
        "Rewards, voids and imports that await approval",
        {(): len(adjustments.pending())},
    )
    yield _gauge(
        "background_stalled",
        "Whether this background work has not run on any node for too long",
        {(each.work,): each.is_stalled for each in progress},
        "work",
    )
    yield _gauge(
        "background_last_run_timestamp_seconds",
        "When it last ran, or 0",
        {(each.work,): (each.ran_at or 0) / clock.SECOND for each in progress},
        "work",
    )
    yield _gauge(
        "last_backup_timestamp_seconds",
        "When the last backup was taken, or 0",
        {(): (checkup.last_backup_at() or 0) / clock.SECOND},
    )


def _gauge(name: str, about: str, values: dict[tuple[str, ...], float], *labels: str) -> Any:
    from prometheus_client.core import GaugeMetricFamily

    gauge = GaugeMetricFamily(f"pointdesk_{name}", about, labels=labels)
    for label_values, value in values.items():
        gauge.add_metric(label_values, value)
    return gauge
