"""Deliver events in the background: grouped, in order, and at least once."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, ClassVar

import orjson

from ...core.findings import Event, Findings, Lasts
from ...core.source import Notify
from ...core.text import counted
from .endpoint import Endpoint, Failure

#: Beyond this many undelivered events, the oldest give way.
MOST_WAITING = 10_000
_MOST_AT_ONCE = 1000
#: The first event waits for those of the same cause, and a storm gets one POST in each gap.
_GATHER_SECONDS, _GAP_SECONDS = 1.0, 5.0
#: The wait after a failure doubles up to the longest. An event is tried for a day.
_FIRST_WAIT, _LONGEST_WAIT, _GIVE_UP_SECONDS = 0.25, 60.0, 86_400.0
#: At the end of a run, a receiver that takes nothing for this long is not waited for.
_PATIENCE_SECONDS = 5.0
#: These find fault with the events themselves, so sending the same again would not help.
_REFUSALS = (400, 413, 422)

Item = dict[str, Any]


class Courier(ABC):
    """A `Listener` whose `tell` never waits. Its mark holds what is not yet delivered."""

    #: What messages call the receiver, and how its address must end.
    name: ClassVar[str]
    path: ClassVar[str] = ""

    def __init__(self, url: str, mark: Any, notify: Notify, resumable: bool, lasts: Lasts) -> None:
        self._lasts = lasts
        self._endpoint, self._notify, self._resumable = Endpoint(url, self.path), notify, resumable
        #: Lines of JSON, each an item and when it was queued. As text they are quick to save.
        self._waiting: deque[str] = deque(mark["waiting"].split("\n")[:-1] if mark else ())
        self._sending: list[str] = []
        self._changed = threading.Condition()
        self._at_once, self._wait = _MOST_AT_ONCE, 0.0
        self._next_post = self._progress = 0.0
        self._finishing = self._closed = False
        #: Whether the last mark is out of date, and how many events were given up.
        self.unsaved = False
        self.dropped = self._dropped_and_said = 0
        threading.Thread(target=self._work, name="streamhmm-delivery", daemon=True).start()

    @abstractmethod
    def items(self, event: Event) -> list[Item]:
        """What the receiver is to be sent for an event."""

    @abstractmethod
    def body(self, items: list[Item]) -> Any:
        """The JSON of one POST."""

    def reminders(self) -> list[Item]:
        """What is to be sent again by now. It is asked only while nothing waits."""
        return []

    @property
    def undelivered(self) -> int:
        with self._changed:
            return len(self._sending) + len(self._waiting)

    def tell(self, findings: Findings) -> None:
        with self._changed:
            self._queue([item for event in findings.events for item in self.items(event)])

    def flush(self) -> dict[str, Any]:
        with self._changed:
            self.unsaved = False
            return {"waiting": "\n".join([*self._sending, *self._waiting, ""])}

    def hurry(self) -> None:
        """No more events will come, so send at once what waits."""
        with self._changed:
            if not self._finishing:
                self._finishing, self._next_post, self._progress = True, 0.0, time.monotonic()
                self._wait = min(self._wait, _FIRST_WAIT)
                self._changed.notify_all()

    def finish(self) -> None:
        """Wait for the rest to be delivered, for as long as the receiver goes on taking it."""
        with self._changed:
            self.hurry()
            while self.undelivered and time.monotonic() < self._progress + _PATIENCE_SECONDS:
                self._changed.wait(0.05)
            self._closed = True
            self._changed.notify_all()

    def close(self) -> None:
        self.finish()
        self._say_dropped()
        if left := self.undelivered:
            fate = "the next run will send" if self._resumable else "--checkpoint would have kept"
            self._notify(
                "warning",
                f"{counted(left, 'event')} did not reach {self.name}; {fate} "
                + ("it" if left == 1 else "them"),
            )

    def _queue(self, items: list[Item]) -> None:
        if not items:
            return
        if not self.undelivered:
            self._next_post = max(self._next_post, time.monotonic() + _GATHER_SECONDS)
        now = round(time.time())
        self._waiting.extend(orjson.dumps([now, item]).decode() for item in items)
        while len(self._waiting) > MOST_WAITING:
            self._waiting.popleft()
            self.dropped += 1
        self.unsaved = True
        self._changed.notify_all()

    def _work(self) -> None:
        while lines := self._next_group():
            times, items = zip(*map(orjson.loads, lines), strict=True)
            failure = self._endpoint.post(orjson.dumps(self.body(list(items))))
            with self._changed:
                if self._closed:
                    return
                sentence = self._settle(failure, times)
                self._changed.notify_all()
            if sentence:
                self._notify("warning" if failure else "note", sentence)
            if not failure:
                self._say_dropped()

    def _next_group(self) -> list[str]:
        """Wait until a POST is due. Empty once the courier is closed."""
        with self._changed:
            while not self._closed:
                if not self._waiting and not self._finishing:
                    self._queue(self.reminders())
                pause = self._next_post - time.monotonic()
                eager = self._finishing or len(self._waiting) >= self._at_once
                if self._waiting and (pause <= 0 or (eager and not self._wait)):
                    size = min(len(self._waiting), self._at_once)
                    self._sending = [self._waiting.popleft() for _ in range(size)]
                    return self._sending
                self._changed.wait(pause if self._waiting else 1.0)
            return []

    def _settle(self, failure: Failure | None, times: tuple[float, ...]) -> str | None:
        """Act on the outcome of a POST. Returns what the user is to be told of it."""
        sent, self._sending, was_failing = self._sending, [], self._wait > 0
        now = time.monotonic()
        if failure is not None and failure.status == 413 and len(sent) > 1:
            self._at_once = len(sent) // 2
            self._waiting.extendleft(reversed(sent))
            return None
        if failure is None or failure.status in _REFUSALS:
            self._wait, self._progress, self._next_post = 0.0, now, now + _GAP_SECONDS
            self.unsaved = True
            if failure is None:
                return f"{self.name} takes events again" if was_failing else None
            self.dropped += len(sent)
            self._dropped_and_said += len(sent)
            return f"{self.name} refuses {counted(len(sent), 'event')} for good: {failure.cause}"
        oldest = time.time() - _GIVE_UP_SECONDS
        kept = [line for line, queued in zip(sent, times, strict=True) if queued > oldest]
        self._waiting.extendleft(reversed(kept))
        self.dropped += len(sent) - len(kept)
        self._wait = min(max(2 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
        self._next_post = now + max(self._wait, min(failure.seconds, 5 * _LONGEST_WAIT))
        if was_failing:
            return None
        return f"cannot send events to {self.name}: {failure.cause}; retrying in the background"

    def _say_dropped(self) -> None:
        with self._changed:
            count, self._dropped_and_said = self.dropped - self._dropped_and_said, self.dropped
        if count:
            self._notify(
                "warning",
                f"{self.name} will never get {counted(count, 'event')}: at most "
                f"{MOST_WAITING:,} can wait, and for at most a day",
            )
