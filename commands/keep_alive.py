"""Keeps a connection usable after an answer that did not need the request's body.

Granian hangs up on a body that is left unread, and does not say so. A till that had just been told
to renew its token would then send its next call down a dead connection.
"""

from collections.abc import Callable, Iterable
from typing import Any

Wsgi = Callable[[dict[str, Any], Any], Iterable[bytes]]

_MOST_TO_DISCARD = 2**20


def finishing_bodies(app: Wsgi) -> Wsgi:
    def application(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        def start(status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
            if not _read_to_the_end(environ):
                headers = [*headers, ("Connection", "close")]
            return start_response(status, headers, exc_info)

        return app(environ, start)

    return application


def _read_to_the_end(environ: dict[str, Any]) -> bool:
    length = int(environ.get("CONTENT_LENGTH") or 0)
    if not length and "HTTP_TRANSFER_ENCODING" not in environ:
        return True
    if length > _MOST_TO_DISCARD:
        return False
    return len(environ["wsgi.input"].read(_MOST_TO_DISCARD + 1)) <= _MOST_TO_DISCARD
