"""A TCP proxy on loopback, which can fall silent or cut its connections."""

import socket
import threading
from contextlib import suppress


class Proxy:
    """Clear `forwarding`, and it still accepts and acknowledges, but passes nothing on."""

    def __init__(self, target_port):
        self.target_port, self.forwarding = target_port, threading.Event()
        self.forwarding.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._open, self._forgotten = set(), set()

    def __enter__(self):
        _spawn(self._accept)
        return self

    def __exit__(self, *_error):
        _hang_up(self._listener)
        self._listener.close()
        self.cut()
        self.forwarding.set()

    def cut(self):
        for end in self._open.copy():
            _hang_up(end)

    def forget(self):
        """As a firewall does: the connections so far go dead, and new ones work."""
        self._forgotten = self._open.copy()

    def _accept(self):
        with suppress(OSError):
            while True:
                _spawn(self._serve, self._listener.accept()[0])

    def _serve(self, client):
        target = ("127.0.0.1", self.target_port)
        with client, suppress(OSError), socket.create_connection(target) as server:
            self._open |= {client, server}
            answers = _spawn(self._pass_on, server, client)
            self._pass_on(client, server)
            answers.join()
            self._open -= {client, server}

    def _pass_on(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self.forwarding.wait()
                if source not in self._forgotten:
                    sink.sendall(data)
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)


def _spawn(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
