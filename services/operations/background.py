"""The threads that work beside the server. Every worker on every node may run them at once."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from services.base.config import Config
from services.base.database import faults, upkeep
from services.events import sender
from services.imports import uploads
from services.ledger import tier_totals, totals
from services.members import tier_changes
from services.operations import erasure, housekeeping, jobs, nodes
from services.operations.jobs import Work

log = logging.getLogger("pointdesk.background")

_SECONDS_AFTER_A_FAILURE = 2


class Background:
    def __init__(
        self, config: Config, context: Callable[[], AbstractContextManager[object]]
    ) -> None:
        """`context` gives a thread its own database session."""
        self._config = config
        self._context = context
        self._stopping = threading.Event()
        self._loops: list[threading.Thread] = []
        self._lanes: dict[int, threading.Thread] = {}
        self._recorded_at: dict[Work, float] = {}

    def start(self) -> None:
        self._loops = [
            _spawn(partial(self._repeat, work, seconds))
            for work, seconds in (
                (self._open_lanes, 0.25),
                (self._import, 0.5),
                (upkeep.tend, 3),
                (erasure.wipe_files, 2),
                (totals.fold, 2),  # a report adds up whatever is newer
                (tier_totals.fold, 2),
                (tier_changes.review_due, 3),
                (partial(housekeeping.run_if_due, self._config.idle_timeout), 20),
            )
        ]
        self._loops.append(_spawn(self._stay_known))

    def stop(self, patience: float = 3) -> None:
        """Whatever is cut short is claimed again later, so this need not wait long."""
        self._stopping.set()
        deadline = time.monotonic() + patience
        for thread in [*self._loops, *self._lanes.values()]:
            thread.join(max(deadline - time.monotonic(), 0))

    def _repeat(self, work: Callable[[], object], seconds: float) -> None:
        while not self._stopping.is_set():
            self._stopping.wait(seconds if self._attempt(work) else _SECONDS_AFTER_A_FAILURE)

    def _stay_known(self) -> None:
        self._repeat(partial(nodes.announce, self._config), nodes.EVERY_SECONDS)
        self._attempt(nodes.leave)

    def _has_run(self, work: Work) -> None:
        if time.monotonic() > self._recorded_at.get(work, -math.inf) + nodes.EVERY_SECONDS:
            jobs.record_run(work)
            self._recorded_at[work] = time.monotonic()

    def _attempt(self, work: Callable[[], object]) -> bool:
        try:
            with self._context():
                work()
        except faults.OUTAGES as error:
            log.warning("Background work waits for the database: %s", faults.describe(error))
        except Exception:
            log.exception("Background work failed")
        else:
            return True
        return False

    def _open_lanes(self) -> None:
        """Each webhook has a thread of its own, so that a dead receiver delays no other."""
        for webhook_id in sender.webhooks_with_work():
            if webhook_id not in self._lanes or not self._lanes[webhook_id].is_alive():
                drain = partial(self._drain, webhook_id)
                self._lanes[webhook_id] = _spawn(partial(self._attempt, drain))
        self._has_run(Work.WEBHOOKS)

    def _drain(self, webhook_id: int) -> None:
        allow_private = self._config.allow_private_webhooks
        while sender.send_due(webhook_id, allow_private=allow_private):
            if self._stopping.wait(0.05):  # lets a batch gather, so each one costs two commits
                return

    def _import(self) -> None:
        for _ in uploads.work_on_next():
            self._has_run(Work.IMPORTS)
            if self._stopping.is_set():
                return
        self._has_run(Work.IMPORTS)


def _spawn(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread
