"""The one source of time, in epoch milliseconds. Tests and the demo move it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_stopped_at: int | None = None


def now() -> int:
    return time.time_ns() // 1_000_000 if _stopped_at is None else _stopped_at


def stop_at(instant: int | None) -> None:
    """Hold this process's clock at `instant`, or let it run again with None."""
    global _stopped_at
    _stopped_at = instant


@contextmanager
def stopped_at(instant: int) -> Iterator[None]:
    previous = _stopped_at
    stop_at(instant)
    try:
        yield
    finally:
        stop_at(previous)
