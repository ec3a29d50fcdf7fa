"""The production server, with the background work inside each of its workers."""

import os
import shutil
import signal
import socket
import sys
from collections.abc import Callable
from functools import partial
from multiprocessing.util import Finalize
from queue import SimpleQueue

import click
from flask import Flask

from commands.keep_alive import Wsgi, finishing_bodies
from commands.stopping import end_with_parent, relay_stop_signal
from commands.support import note, open_app, settings_of, warn
from models.base import db
from services.access import first_admin
from services.base import pacing
from services.base.config import Config
from services.base.database import faults, requirements, schema
from services.base.refusals import Reason, Refusal
from services.operations.background import Background
from services.operations.cores import usable_cores

# Chosen by measurement: see docs/performance.md.
_THREADS = 4
_MOST_WORKERS = {"sqlite": 2, "postgresql": 8}
_SECONDS_TO_FINISH = 30
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_LOGGING = {
    "handlers": {"json": {"()": "services.base.logs.JsonLines"}},
    "loggers": {"_granian": {"handlers": ["json"], "level": "WARNING", "propagate": False}},
}

port_option = click.option("--port", default=8000, type=click.IntRange(1, 65535), show_default=True)


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@port_option
@click.option("--workers", type=click.IntRange(1, 256), help="Processes. Chosen for you if unset.")
@click.option("--threads", type=click.IntRange(1, 16), help="Threads in each. Likewise.")
def serve(host: str, port: int, workers: int | None, threads: int | None) -> None:
    """Serve the console and the APIs, send webhooks and expire points."""
    app = open_app(check_schema=False)
    _start_afresh(settings_of(app))
    schema.require_current()
    warn(requirements.encoding_warning())
    address = free_address(host, port)
    note(f"Serving on {_url(host, port)}")
    _offer_first_admin(settings_of(app), _url(_LOOPBACK_OF.get(host, host), port))
    run_server(app, address, port, workers, threads)


@click.command()
def worker() -> None:
    """Do only the background work, beside another WSGI server."""
    app = open_app()
    signals: SimpleQueue[int] = SimpleQueue()  # unlike an Event, it is safe in a signal handler
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.put(received))
    background = Background(settings_of(app), app.app_context)
    background.start()
    note("Sending webhooks, running imports and expiring points.")
    signals.get()
    background.stop()


def _url(host: str, port: int) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _start_afresh(node: Config) -> None:
    """A place that a setting names may be mistyped or unmounted, so that takes `init`."""
    if not node.names_a_place and schema.stored_version() is None:
        schema.migrate()
        note(f"Started a new, empty instance in {node.instance}")


def _offer_first_admin(node: Config, url: str) -> None:
    if not first_admin.is_needed():
        return
    try:
        path = f"/welcome?token={first_admin.new_token()}"
    except faults.OUTAGES as error:  # a read-only database must not keep the server from starting
        warn(f"There is no admin, and no link to create one: {faults.describe(error)}.")
        return
    note(f"There is no admin yet. This link creates the first, once: {url}{path}")
    if node.trusted_proxies or node.behind_tls:
        note(f"Behind the proxy, put your own address and any path prefix in place of {url}")


def free_address(host: str, port: int) -> str:
    """Granian shares a port that is in use, which would split requests between two servers."""
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        socket.create_server(address, family=family).close()
    except (OSError, UnicodeError) as error:
        why = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise Refusal(Reason.INVALID, f"Cannot listen on {host} port {port}: {why}.") from None
    return str(address[0])


def run_server(
    app: Flask, address: str, port: int, workers: int | None = None, threads: int | None = None
) -> None:
    from granian import Granian  # imported late, as other commands need not pay for it
    from granian.constants import Interfaces
    from granian.log import LogLevels

    engine = db.engine.dialect.name
    db.session.remove()
    for pool in db.engines.values():
        pool.dispose()  # a connection must not cross a fork
    _share_metrics(settings_of(app))
    pacing.share_with_workers()
    cores = 1 if sys.platform == "win32" else usable_cores()
    server = Granian(
        "pointdesk",
        address,
        port,
        interface=Interfaces.WSGI,
        workers=workers or min(cores, _MOST_WORKERS[engine]),
        blocking_threads=threads or _THREADS,
        backpressure=1024,  # idle keep-alive connections count against this
        websockets=False,
        respawn_failed_workers=True,
        workers_kill_timeout=_SECONDS_TO_FINISH,
        log_level=LogLevels.warning,
        log_dictconfig=_LOGGING,
    )

    @server.on_shutdown
    def excuse_early_exits() -> None:
        """Ctrl+C and systemd signal the workers too. One that ends first has not failed."""
        if server.interrupt_signal:
            server.interrupt_children.clear()

    create_app = click.get_current_context().obj
    relay_stop_signal()
    server.serve(target_loader=partial(_start_worker, create_app), wrap_loader=False)


def _share_metrics(node: Config) -> None:
    """A folder of its own keeps this server's counts apart from another's, and starts at 0."""
    if node.metrics_token:
        folder = node.instance / f"metrics-{os.getpid()}"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(0o700)
        os.umask(0o077)
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(folder)
        click.get_current_context().call_on_close(partial(shutil.rmtree, folder, True))


def _start_worker(create_app: Callable[[], Flask]) -> Wsgi:
    relay_stop_signal()
    # A till's call takes the GIL a dozen times, and must not wait 5 ms for a report each time.
    sys.setswitchinterval(0.0005)
    app = create_app()
    background = app.extensions["background"] = Background(settings_of(app), app.app_context)
    background.start()
    Finalize(None, background.stop, exitpriority=0)  # a worker never reaches `atexit`
    end_with_parent()
    return finishing_bodies(app)
