"""Long reads are generators: they yield the share that is done, and return their result.

So a page can show progress, and can stop the work by closing the generator.
"""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Steps: TypeAlias = Generator[float, None, T]


def at_once(steps: Steps[T]) -> T | None:
    """The result, if it comes before any pause. Otherwise the work is given up."""
    try:
        next(steps)
    except StopIteration as end:
        result: T = end.value
        return result
    steps.close()
    return None


def finish(steps: Steps[T]) -> T:
    while True:
        try:
            next(steps)
        except StopIteration as end:
            result: T = end.value
            return result
