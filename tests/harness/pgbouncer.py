"""The system's PgBouncer in transaction mode, on a loopback port."""

import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.harness.server import UNPRIVILEGED, free_port, is_listening, system_program, wait_until

_SETTINGS = """
[databases]
* = host=127.0.0.1 port={target_port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
"""


@contextmanager
def pgbouncer(target_port):
    """Gives its port."""
    program, port = system_program("pgbouncer"), free_port()
    with tempfile.NamedTemporaryFile(suffix=".ini") as file:
        Path(file.name).write_text(_SETTINGS.format(target_port=target_port, port=port))
        Path(file.name).chmod(0o644)
        with subprocess.Popen([program, "--quiet", file.name], user=UNPRIVILEGED) as process:
            try:
                wait_until(lambda: is_listening(port))
                yield port
            finally:
                process.kill()
