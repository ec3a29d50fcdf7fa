"""A fair queue for SQLite's one writer.

SQLite's own busy handler sleeps and tries again, which starves some writers for a second or
more. Waiting on a lock wakes the next one at once. Readers never come here.
"""

import sys
import threading
from functools import cache
from pathlib import Path

from services.base.database.faults import PATIENCE_SECONDS, DatabaseBusy

if sys.platform != "win32":
    import fcntl


class WriteQueue:
    def __init__(self, database: str) -> None:
        self._path = Path(f"{database}-queue")
        self._path.touch(0o600)
        self._threads = threading.Lock()

    def __enter__(self) -> None:
        if not self._threads.acquire(timeout=PATIENCE_SECONDS):
            raise DatabaseBusy("other writes kept the database busy")
        try:
            # Opened afresh, because forked workers would share one lock through one descriptor.
            self._file = self._path.open("rb", buffering=0)
            if sys.platform != "win32":  # there, one process serves, and the thread lock is enough
                fcntl.flock(self._file, fcntl.LOCK_EX)
        except BaseException:
            self._threads.release()
            raise

    def __exit__(self, *_error: object) -> None:
        self._file.close()
        self._threads.release()


@cache
def queue_for(database: str) -> WriteQueue:
    return WriteQueue(database)
