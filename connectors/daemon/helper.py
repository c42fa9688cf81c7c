"""A second process that does errands. Fits to a young key are mostly Python, and hold the GIL.

It keeps no state, so losing it loses nothing, and it ends when its parent does.
"""

import os
import pickle
import resource
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

#: About twice what a helper takes.
_SPARE_BYTES = 400e6
_MEMORY_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


class Lost(Exception):
    """The helper has gone, and the errand is not done."""


class Helper:
    """Threads may share one: while it does one's errand, another can pack the next."""

    def __init__(self) -> None:
        from multiprocessing.connection import Pipe

        self._connection, theirs = Pipe()
        with theirs:
            # In a session of its own it gets no Ctrl-C. It imports from where this process does.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
        self._lock = threading.Lock()
        self._ready = False

    def is_ready(self, patience: float) -> bool:
        """Whether it has finished its imports."""
        if not self._ready:
            with self._lock:
                if not self._ready and self._connection.poll(patience):
                    self._exchange(None)
                    self._ready = True
        return self._ready

    def run(self, errand: Callable[[], Any]) -> Any:
        request = pickle.dumps(errand)
        with self._lock:
            reply = self._exchange(request)
        return pickle.loads(reply)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()

    def _exchange(self, request: bytes | None) -> bytes:
        try:
            if request is not None:
                self._connection.send_bytes(request)
            return self._connection.recv_bytes()
        except (EOFError, OSError):
            raise Lost from None


def has_room_for(helpers: int) -> bool:
    """False in a container whose limit on memory they would come near."""
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            return int(Path(path).read_text()) > 2 * peak + helpers * _SPARE_BYTES
    return True


def _serve() -> None:
    from multiprocessing.connection import Connection

    from . import errands  # noqa: F401 (so that the first errand does not wait for Numba)

    # Only the parent has the other end, so what is unpickled is what it pickled.
    parent = Connection(0)
    parent.send_bytes(b"")
    while True:
        parent.send(parent.recv()())


if __name__ == "__main__":
    _serve()
