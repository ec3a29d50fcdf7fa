"""The real `pointdesk` command, and a real server on a loopback port."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import requests

POINTDESK = [sys.executable, str(Path(__file__).parents[2] / "app.py")]
# The user for programs that will not run as root.
UNPRIVILEGED = "nobody" if getattr(os, "geteuid", lambda: 1)() == 0 else None


def system_program(name):
    """Without it, a test skips, except in CI."""
    if not (path := shutil.which(name) or shutil.which(name, path="/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def process_environment(environ):
    """Never inherits a setting that could point at someone's real instance."""
    return {k: v for k, v in os.environ.items() if not k.startswith("POINTDESK_")} | environ


def pointdesk(environ, *arguments, check=True, **options):
    done = subprocess.run(
        [*POINTDESK, *map(str, arguments)],
        env=process_environment(environ),
        text=True,
        **({"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options),
    )
    assert not (check and done.returncode), f"{arguments}: {done.stdout}{done.stderr}"
    return done


def wait_until(condition, seconds=30, every=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(every)
    return result


def loopback_session():
    session = requests.Session()
    session.trust_env = False  # no proxy
    return session


class Server:
    def __init__(self, environ, *arguments, command=(*POINTDESK, "serve"), cwd=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = (cwd or Path(environ["POINTDESK_INSTANCE"]).parent) / f"server-{self.port}.log"
        self._command = [*command, "--port", str(self.port), *map(str, arguments)]
        self._options = {"env": process_environment(environ), "cwd": cwd}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self.kill()

    def launch(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, start_new_session=True, **self._options
            )

    def start(self):
        self.launch()
        try:
            wait_until(self.is_ready, 120)
        except BaseException:
            self.kill()
            raise

    def keep_starting(self):
        """Starts it if it is not running, and says whether it listens yet."""
        if self.process.poll() is not None:
            self.launch()
        return is_listening(self.port)

    def is_ready(self):
        assert self.process.poll() is None, self.log.read_text()[-2000:]
        with contextlib.suppress(requests.RequestException), loopback_session() as session:
            return session.get(f"{self.url}/healthz", timeout=10).ok

    def kill(self):
        """`kill -9` of the server and its workers."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        wait_until(self.port_is_closed)

    def port_is_closed(self):
        return not is_listening(self.port)
