"""SIGTERM and Ctrl-C."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: Wrappers such as `timeout` and `make` pass a signal on, so it may come twice at once.
_REPEAT_SECONDS = 2.0


class _NotStarted(BaseException):
    """Unwinds a start that may be waiting for a broker or a pipe, and has nothing to save."""


class Stopper:
    """The first signal stops the run in good order. A later Ctrl-C ends the process at once."""

    def __init__(self) -> None:
        #: The `Runner`, once there is one.
        self.run: Any = None
        self._first: float | None = None

    def __call__(self, number: int, _frame: object) -> None:
        if self._first is None:
            self._first = time.monotonic()
            if self.run is not None:
                self.run.stop()
            if self.run is None or not self.run.reading:
                raise _NotStarted
        elif number == signal.SIGINT and time.monotonic() - self._first > _REPEAT_SECONDS:
            with suppress(OSError):
                os.write(2, b"\x1b[?25h\n" if os.isatty(2) else b"")  # the bar hid the cursor
                os.write(2, b"error: interrupted twice; the last checkpoint, if any, is good\n")
            os._exit(1)

    @property
    def signalled(self) -> bool:
        return self._first is not None


@contextmanager
def stopping() -> Iterator[Stopper]:
    stopper = Stopper()
    previous = {
        number: signal.signal(number, stopper) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stopper
    except BaseException as error:
        # An import that it cuts short may raise something else in its place.
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, _NotStarted):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_IGN if stopper.signalled else handler)
