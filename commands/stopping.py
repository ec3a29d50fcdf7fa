"""Makes sure that the server hears a request to stop, whenever and however often it comes.

Left to itself, Granian loses a signal that reaches a worker which is still starting, freezes a
worker that gets three, and can deadlock in its main process's handler. So the signals are blocked,
and an ordinary thread calls Granian's handler once, when it is ready.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def relay_stop_signal() -> None:
    """Call this before the process has threads. They inherit the block, as forked workers do."""
    if sys.platform == "win32":
        return
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    before_granian = signal.getsignal(signal.SIGTERM)

    def relay() -> None:
        number = signal.sigwait(_STOP_SIGNALS)
        while (handler := signal.getsignal(signal.SIGTERM)) is before_granian:
            time.sleep(0.05)
        assert callable(handler)
        handler(number, None)

    threading.Thread(target=relay, daemon=True).start()


def end_with_parent() -> None:
    """If the main process is killed outright, its workers must not keep the port."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
