"""Long reads give way to tills: the busier those are, the longer a read rests between its steps."""

import mmap
import time
from collections.abc import Generator
from contextlib import closing
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_SLICE = 0.01  # seconds of work between rests
_MOST_REST = 3  # times the work before it, so a read always has a quarter of its speed
_LONGEST_REST = 1.0  # seconds

# Only a hint, so it has no lock: two workers that add at once lose one call's time.
_till_seconds = memoryview(bytearray(8)).cast("d")
_rested_at = 0.0


def share_with_workers() -> None:
    """Call it before they are forked. Without it, a read sees only its own worker's tills."""
    global _till_seconds
    _till_seconds = memoryview(mmap.mmap(-1, 8)).cast("d")


def note_till(seconds: float) -> None:
    _till_seconds[0] += seconds


def paced(steps: Generator[T, None, R]) -> Generator[T, None, R]:
    """The last step's rest is left to the next read, so that no answer waits for it."""
    global _rested_at
    with closing(steps):
        _rest(_rested_at - time.monotonic())
        began, tills_before = time.monotonic(), _till_seconds[0]
        try:
            while True:
                yield next(steps)
                if time.monotonic() - began > _SLICE:
                    _rest(_rest_earned(began, tills_before))
                    began, tills_before = time.monotonic(), _till_seconds[0]
        except StopIteration as end:
            _rested_at = time.monotonic() + _rest_earned(began, tills_before)
            result: R = end.value
            return result


def _rest_earned(began: float, tills_before: float) -> float:
    """In proportion to how much of the work's time a till was being served."""
    shared = min(time.monotonic() - began, _till_seconds[0] - tills_before)
    return min(_MOST_REST * shared, _LONGEST_REST)


def _rest(seconds: float) -> None:
    if seconds > 0:
        time.sleep(seconds)
