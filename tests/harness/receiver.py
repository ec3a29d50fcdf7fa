"""A webhook receiver on a loopback port."""

import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Received:
    path: str
    headers: dict
    body: bytes

    @property
    def event(self):
        return json.loads(self.body)


class Receiver:
    """Answers with `statuses` in turn, then with 200. Clear `awake` to make it hang.

    A status may come with headers, as a pair, or be a function that writes the answer itself.
    """

    def __init__(self, *statuses, tls=None):
        self.received, self.awake = [], threading.Event()
        self.awake.set()
        receiver, remaining = self, list(statuses)

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                length = int(self.headers["Content-Length"])
                if len(body := self.rfile.read(length)) < length:
                    return  # the sender was killed
                receiver.received.append(Received(self.path, dict(self.headers), body))
                receiver.awake.wait()
                answer = remaining.pop(0) if remaining else 200
                if callable(answer):
                    self.close_connection = True
                    answer(self.wfile)
                    return
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.send_header("Location", "/elsewhere")
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # senders may hang up
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
            self.url = self.url.replace("http:", "https:")

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_error):
        self.awake.set()
        self._server.shutdown()
        self._server.server_close()

    def events(self, kind):
        return [each.event["data"] for each in self.received if each.event["type"] == kind]
