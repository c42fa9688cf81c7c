"""Keep a flood of warnings out of the log, and still account for each."""

import threading
import time
from collections.abc import Callable
from typing import Literal

from ..core.source import Notify
from ..core.text import counted

_BURST = 10
_SECONDS_EACH = 10.0


class Throttle:
    """A `Notify` that passes on ten sentences at once, then one every ten seconds.

    `what` names one of them in the count of those that were held back.
    """

    def __init__(
        self, notify: Notify, what: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._notify, self._what, self._clock = notify, what, clock
        self._allowed, self._at = float(_BURST), clock()
        self._held = 0
        self._lock = threading.RLock()

    def __call__(self, level: Literal["note", "warning"], sentence: str) -> None:
        with self._lock:
            if self._refill() < 1:
                self._held += 1
                return
            self._allowed -= 1
            self.flush()
            self._notify(level, sentence)

    def tick(self) -> None:
        """Give the count once a flood is over, rather than at the next sentence."""
        with self._lock:
            if self._held and self._refill() >= 2:
                self.flush()

    def flush(self) -> None:
        with self._lock:
            if self._held:
                self._notify("warning", f"{counted(self._held, f'more {self._what}')} not shown")
                self._held = 0

    def _refill(self) -> float:
        now = self._clock()
        self._allowed = min(_BURST, self._allowed + (now - self._at) / _SECONDS_EACH)
        self._at = now
        return self._allowed
