"""Which messages were learned, among those that the broker may send again.

A message is acknowledged after the checkpoint that holds it. If the run or the connection dies in
between, the broker sends it again, flagged as a repeat and under the same packet id. So does it
with one that was never learned. To tell the two apart, a checkpoint holds a mark for each learned
message until the broker is known to have its acknowledgement.
"""

from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np


class Message(NamedTuple):
    topic: str
    #: As it came, and as it is read: the two differ where a schema registry is used.
    raw: bytes
    payload: bytes
    #: The packet id, or 0 at QoS 0.
    mid: int
    repeat: bool
    retained: bool
    #: When it came, in seconds since 1970.
    time: float


class Ledger:
    """Messages come in numbered deliveries, and are acknowledged a whole delivery at a time."""

    def __init__(self, state: Any = None) -> None:
        #: The number of the last delivery.
        self.done = 0
        #: The connection that the deliveries in hand came by, and how many of their messages are
        #: not acknowledged.
        self.epoch, self.waiting = 0, 0
        self._mids: deque[tuple[int, list[int]]] = deque()
        self._marks: deque[tuple[int, str]] = deque()
        self._expected: set[int] = set()
        self._expect((state or {}).get("marks", ()))

    def state(self) -> dict[str, Any]:
        marks = [text for _, text in self._marks]
        return {
            "done": self.done,
            "marks": [self._expected_text, *marks] if self._expected else marks,
        }

    def receive(self, epoch: int, messages: list[Message]) -> list[Message]:
        """Take a delivery. Returns those of its messages that were not learned before."""
        if epoch != self.epoch:
            self._expect(self.state()["marks"])
            self.epoch, self.waiting = epoch, 0
            self._mids.clear()
            self._marks.clear()
        self.done += 1
        if assured := [message for message in messages if message.mid]:
            self._mids.append((self.done, [message.mid for message in assured]))
            self._marks.append((self.done, _to_text(map(_mark, assured))))
            self.waiting += len(assured)
        if not self._expected:
            return messages
        new = []
        for message in messages:
            if message.mid and not message.repeat:  # Repeats come first, so the rest will not.
                self._expected.clear()
            if (mark := _mark(message)) in self._expected:
                self._expected.remove(mark)
            else:
                new.append(message)
        self._expected_text = _to_text(self._expected)
        return new

    def saved(self, done: int) -> list[int]:
        """The packet ids to acknowledge, now that the deliveries up to `done` are safe."""
        mids: list[int] = []
        while self._mids and self._mids[0][0] <= done:
            mids += self._mids.popleft()[1]
        self.waiting -= len(mids)
        return mids

    def confirmed(self, done: int) -> None:
        """The broker has the acknowledgements up to `done`."""
        while self._marks and self._marks[0][0] <= done:
            self._marks.popleft()

    def _expect(self, texts: Iterable[str]) -> None:
        self._expected = set(np.frombuffer(b"".join(map(b64decode, texts)), "<u8").tolist())
        self._expected_text = _to_text(self._expected)


def _mark(message: Message) -> int:
    return message.mid << 32 | crc32(message.raw, crc32(message.topic.encode()))


def _to_text(marks: Iterable[int]) -> str:
    return b64encode(np.fromiter(marks, "<u8").tobytes()).decode()
