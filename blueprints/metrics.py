"""Prometheus metrics for one node."""

import os
import threading
from typing import Any

from services.desk import adjustments
from services.events import webhooks

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)


class Metrics:
    """The library is imported at the first request, by when `serve` has told it where to write."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._durations: Any = None

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._histogram().labels(method, route, status).observe(seconds)

    def render(self) -> bytes:
        from prometheus_client import CollectorRegistry, generate_latest, multiprocess

        registry = CollectorRegistry()
        if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        else:
            registry.register(self._histogram())
        registry.register(self)
        return generate_latest(registry)

    def collect(self) -> list[Any]:
        from prometheus_client.core import GaugeMetricFamily

        deliveries = GaugeMetricFamily(
            "pointdesk_webhook_deliveries",
            "Deliveries that are pending or have failed",
            labels=["webhook", "state"],
        )
        for webhook_id, counts in webhooks.backlog().items():
            for state, count in counts.items():
                deliveries.add_metric([str(webhook_id), state], count)
        waiting = GaugeMetricFamily(
            "pointdesk_approvals_pending",
            "Rewards, voids and imports that await approval",
            len(adjustments.pending()),
        )
        return [deliveries, waiting]

    def _histogram(self) -> Any:
        with self._lock:
            if self._durations is None:
                from prometheus_client import Histogram

                self._durations = Histogram(
                    "pointdesk_request_seconds",
                    "Time taken to answer a request",
                    ["method", "route", "status"],
                    registry=None,
                    buckets=_BUCKETS,
                )
        return self._durations
