"""Calling one webhook's address. An attempt has one deadline, from the name lookup to the answer.

HTTP clients time each read apart, so a receiver that drips bytes would hold them for ever. This
one gives `http.client` a socket whose every call draws on the time that the attempt has left.
"""

import contextlib
import io
import socket
import ssl
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any

from services.base.refusals import Refusal
from services.events import addresses

DEADLINE_SECONDS = 20
_SECONDS_BEFORE_NEXT_ADDRESS = 5
_SECONDS_FOR_BODY = 0.5
_LONGEST_BODY = 16 * 1024


@dataclass(frozen=True)
class Answer:
    result: str
    status: int = 0
    retry_after: str = ""

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300


class _Deadline:
    def __init__(self) -> None:
        self.at = 0.0

    def left(self) -> float:
        if (seconds := self.at - time.monotonic()) <= 0:
            raise TimeoutError
        return seconds


class _Wire(io.RawIOBase):
    """As much of a socket as `http.client` uses."""

    def __init__(self, connected: socket.socket, deadline: _Deadline) -> None:
        self._socket, self._deadline = connected, deadline

    def sendall(self, data: bytes) -> None:
        self._socket.settimeout(self._deadline.left())
        self._socket.sendall(data)

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(_Wire(self._socket, self._deadline))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._socket.settimeout(self._deadline.left())
        return self._socket.recv_into(buffer)


class Receiver:
    """Keeps its connection from one attempt to the next, until `close`."""

    def __init__(self, url: str, *, allow_private: bool) -> None:
        self._url, self._allow_private = addresses.parse(url), allow_private
        self._deadline = _Deadline()
        self._socket: socket.socket | None = None

    def post(self, body: bytes, headers: Mapping[str, str]) -> Answer:
        self._deadline.at = time.monotonic() + DEADLINE_SECONDS
        try:
            return self._post(body, headers)
        except Refusal as refusal:
            result = refusal.sentence
        except TimeoutError:
            result = f"No answer in {DEADLINE_SECONDS} seconds"
        except ssl.SSLError:
            result = "The TLS handshake failed, or the certificate is not trusted"
        except (HTTPException, OSError, ValueError):
            result = "The connection broke" if self._socket else "Could not connect"
        self.close()
        return Answer(result)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _post(self, body: bytes, headers: Mapping[str, str]) -> Answer:
        if self._socket:
            try:
                return self._exchange(self._socket, body, headers)
            except (ConnectionError, ssl.SSLEOFError):  # the receiver closed it between events
                self.close()
        return self._exchange(self._connect(), body, headers)

    def _exchange(self, over: socket.socket, body: bytes, headers: Mapping[str, str]) -> Answer:
        url, client = self._url, HTTPConnection("")
        client.sock = _Wire(over, self._deadline)
        client.request("POST", url.request_uri, body, {"Host": url.netloc or "", **headers})
        with client.getresponse() as response:
            if not self._finishes_promptly(response):
                self.close()
            status = response.status
            return Answer(f"HTTP {status}", status, response.headers.get("Retry-After", ""))

    def _finishes_promptly(self, response: HTTPResponse) -> bool:
        """The status is the answer. The body is read only so that the connection can be kept."""
        if response.will_close or response.status < 200:
            return False
        self._deadline.at = min(self._deadline.at, time.monotonic() + _SECONDS_FOR_BODY)
        with contextlib.suppress(HTTPException, OSError, ValueError):
            response.read(_LONGEST_BODY)
            return response.isclosed()
        return False

    def _connect(self) -> socket.socket:
        url = self._url
        port = url.port or (443 if url.scheme == "https" else 80)
        *first, last = self._look_up()
        for address in first:
            patience = min(self._deadline.left(), _SECONDS_BEFORE_NEXT_ADDRESS)
            with contextlib.suppress(OSError):
                self._socket = socket.create_connection((address, port), patience)
                break
        self._socket = self._socket or socket.create_connection((last, port), self._deadline.left())
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if url.scheme == "https":
            self._socket.settimeout(self._deadline.left())  # for the whole of the handshake
            name = (url.host or "").strip("[]").rstrip(".")
            self._socket = _tls().wrap_socket(self._socket, server_hostname=name)
        return self._socket

    def _look_up(self) -> list[str]:
        """In a thread of its own, because a lookup takes no timeout."""
        found: Future[list[str]] = Future()

        def look_up() -> None:
            try:
                found.set_result(addresses.resolve(self._url, allow_private=self._allow_private))
            except Refusal as refusal:
                found.set_exception(refusal)

        threading.Thread(target=look_up, daemon=True).start()
        return found.result(self._deadline.left())


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
