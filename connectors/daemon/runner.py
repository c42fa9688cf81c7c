"""What every engine's run has: its models, its status, and a way to stop it in good time."""

import math
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, suppress
from itertools import islice

from streamhmm.interruption import checked_by

from ..core.source import Notify
from ..core.status import Status
from .key_model import KeyModel
from .registry import source_kind
from .settings import Settings
from .throttle import Throttle

#: How long a stop waits for the last re-solves and their standard errors.
_SUMMARY_SECONDS = 1.0


class CutShort(Exception):
    """A stop has waited long enough for the work in hand."""


class Runner(ABC):
    """What the command drives: a `Run`, or a worker of the Quix engine."""

    def __init__(self, settings: Settings, notify: Notify) -> None:
        self.status = Status(unit=source_kind(settings.source).unit)
        self.models: dict[str | None, KeyModel] = {}
        #: Until this is true, a run that is cut short leaves nothing undone.
        self.reading = False
        self.stopped, self._stopped_at = False, math.inf
        self._settings, self._notify = settings, notify
        self._bad_records = Throttle(notify, "bad record")
        self._warnings = Throttle(notify, "warning")

    def stop(self) -> None:
        """Finish the readings in hand, save and return. Safe in a thread or a signal handler."""
        self._stopped_at, self.stopped = min(self._stopped_at, time.monotonic()), True

    def is_late(self) -> bool:
        """Whether a stop has waited as long as it does for the summary."""
        return time.monotonic() > self._stopped_at + _SUMMARY_SECONDS

    @abstractmethod
    def run(self, summarised: int | None = None) -> None:
        """Read to the end or until stopped, then re-solve the first `summarised` models."""

    def _resolve(self, most: int | None) -> None:
        """Only after the last save, since a re-solve with every reading changes later results."""
        # A model whose re-solve is cut short keeps the parameters that it had.
        with suppress(CutShort), self._cut_short_after(_SUMMARY_SECONDS):
            for model in islice(self.models.values(), most):
                model.resolve()

    def _cut_short_after(self, seconds: float) -> AbstractContextManager[None]:
        def check() -> None:
            if time.monotonic() > self._stopped_at + seconds:
                raise CutShort

        return checked_by(check)
