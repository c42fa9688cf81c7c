"""Run OSQP without harm to the host's Ctrl-C handler.

While it solves, OSQP replaces the process's SIGINT handler with one that only sets a flag. It
then stops, and prints "Solver interrupted". Two solves that overlap would each restore the other's
handler, hence the lock.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module

# Re-entrant, because a signal handler may ask for a solve while its thread holds the lock.
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):
    # A child forked in mid-solve would inherit OSQP's handler, and a lock that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def run_shielded(attempt: Callable[[], bool]) -> None:
    """Call `attempt` until it says that it was not interrupted; then pass on any SIGINT."""
    with _lock:
        signalled = False
        try:
            while attempt():
                signalled = True
            # A signal that lands after the last iteration shows in the flag, but not the status.
            signalled = signalled or bool(_interrupt_flag()())
        finally:
            if signalled:
                _resend()


@cache
def _interrupt_flag() -> Callable[[], int]:
    """OSQP's own record of a SIGINT in the last solve, where its build exports it.

    This is not a public part of OSQP. Without it, a Ctrl-C at the very end of a solve is lost.
    """
    try:
        return ctypes.PyDLL(import_module("osqp.ext_builtin").__file__).osqp_is_interrupted
    except (ImportError, OSError, AttributeError):
        return lambda: 0


def _resend() -> None:
    if os.name == "posix":
        # To the process and not this thread, so that a main thread that is waiting wakes up.
        os.kill(os.getpid(), signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
