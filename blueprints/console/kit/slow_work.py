"""Reports, previews and exports, which can read the whole ledger.

A worker does one report and one export at a time, so they never take the threads that tills need,
and each is paced, so that they leave tills most of the processor.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from flask import Response, render_template, stream_with_context

from blueprints import errors
from blueprints.console.kit import pages
from blueprints.console.kit.access import actor, is_htmx
from services.base import progress
from services.base.pacing import paced
from services.base.progress import Steps
from services.base.refusals import Reason, Refusal
from services.reports import exports

T = TypeVar("T")

_TURNS = {"report": threading.Lock(), "export": threading.Lock()}


def panel(make: Callable[[], Steps[str]]) -> pages.Page:
    """A part of a page that loads by itself. Its progress goes ahead of it, as HTML comments."""
    if not is_htmx():
        return result(make())
    try:
        chunks = _in_turn("report", _with_progress(paced(make())), wait=0.05)
    except Refusal:
        return Response(status=204, headers={"HX-Trigger": "again"})
    return Response(stream_with_context(chunks), headers={"X-Accel-Buffering": "no"})


def result(steps: Steps[T]) -> T:
    with _turn("report"):
        return progress.finish(paced(steps))


def export(name: str, rows: exports.Rows, about: str | None = None) -> Response:
    """`about` tells the audit log what it holds, where its name does not."""
    rows = _in_turn("export", paced(rows))
    exports.record(about or name.title(), actor())
    return pages.download(name, rows)


@contextmanager
def _turn(kind: str, wait: float = 1) -> Iterator[None]:
    if not _TURNS[kind].acquire(timeout=wait):
        raise Refusal(Reason.BUSY, f"Another {kind} is being prepared. Try again in a minute.")
    try:
        yield
    finally:
        _TURNS[kind].release()


def _in_turn(kind: str, items: Generator[T], wait: float = 1) -> Generator[T]:
    """Takes the turn now, and gives it up when the items end or their reader goes away."""

    def holding() -> Generator[T | None]:
        with _turn(kind, wait):
            yield None
            yield from items

    next(started := holding())
    return started  # type: ignore[return-value]


def _with_progress(steps: Steps[str]) -> Generator[str]:
    with closing(steps):
        try:
            while True:
                yield f"<!--{next(steps):.0%}-->"
        except StopIteration as end:
            yield end.value
        except Exception as error:  # the status has been sent, so the panel must say it
            yield render_template("components/failed.html", failure=errors.describe(error))
