"""Run OSQP without harm to the host's Ctrl-C handler or its standard output.

While it solves, OSQP replaces the process's SIGINT handler with one that only sets a flag. It
then stops, and says so on `sys.stdout`. Two solves that overlap would each restore the other's
handler, hence the lock.
"""

import ctypes
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

_NOTICE = "Solver interrupted\n"

# Re-entrant, because a signal handler may ask for a solve while its thread holds the lock.
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child forked in mid-solve would inherit OSQP's handler, and a lock that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _WithoutNotice:
    """Stands in for `sys.stdout` during a solve, and passes on all but OSQP's notice."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if text == _NOTICE else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# Kept between solves: `print` in another thread may still be using it, and holds no reference.
_stand_in = _WithoutNotice(None)


def extension() -> Any:
    """OSQP's compiled module. Asked for by its full name, it needs no package if it is loaded."""
    return importlib.import_module("osqp.ext_builtin")


def run_shielded(attempt: Callable[[], bool]) -> None:
    """Call `attempt` until it says that it was not interrupted; then pass on any SIGINT."""
    with _lock:
        signalled = False
        try:
            while _quietly(attempt):
                signalled = True
            # A signal that lands after the last iteration shows in the flag, but not the status.
            signalled = signalled or bool(_interrupt_flag()())
        finally:
            if signalled:
                _resend()


def _quietly(attempt: Callable[[], bool]) -> bool:
    global _stand_in
    stream = sys.stdout
    if stream is None or isinstance(stream, _WithoutNotice):
        return attempt()
    if _stand_in.stream is not stream:
        _stand_in = _WithoutNotice(stream)
    try:
        sys.stdout = _stand_in
        return attempt()
    finally:
        if sys.stdout is _stand_in:
            sys.stdout = stream


@cache
def _interrupt_flag() -> Callable[[], int]:
    """OSQP's own record of a SIGINT in the last solve, where its build exports it."""
    try:
        return ctypes.PyDLL(extension().__file__).osqp_is_interrupted
    except (OSError, AttributeError):
        return lambda: 0


def _resend() -> None:
    if os.name == "posix":
        # To the process and not this thread, so that a main thread that is waiting wakes up.
        os.kill(os.getpid(), signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
