"""One key's model in Quix's keyed state: a snapshot, and the readings since.

Every value that is set becomes a message of the changelog topic. A model is too large for one
message and too costly to write for each reading, so its state is a log in parts: the snapshot,
then lines of readings. The newest lines ride in the head, which is all that most saves write.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import orjson

from ..core.errors import RunError
from ..daemon.key_model import FAULTS, KeyModel, Reading
from ..daemon.model_files import Start
from ..daemon.settings import ModelOptions

#: Format 1 has the same layout. The first release could not read today's snapshots in it.
FORMAT = 2
#: What a step may raise that is one key's trouble, and must not stop the others.
REFUSALS = (ValueError, *FAULTS)
#: Far below the megabyte that a broker takes by default.
PART_BYTES = 1 << 16
#: A longer tail is rewritten at more cost; a shorter one makes more parts.
_TAIL_BYTES = 512
#: Readings are kept until they outweigh the snapshot, or this. More makes a takeover slower.
_LEAST_LOG_BYTES = 1 << 15


@dataclass
class _Head:
    format: int = FORMAT
    parts: int = 0
    snapshot_bytes: int = 0
    log_bytes: int = 0
    checksum: int = 0


class StoredModel:
    """A `KeyModel` that is only ever a copy of what the state holds."""

    def __init__(
        self, options: ModelOptions, notify: Callable[[str], None], lag: int | None = None
    ) -> None:
        """With a `lag`, it finds stays and events."""
        self.key_model = KeyModel(options, notify)
        self.key_model.watch_with(lag)
        self._head = _Head()
        self._tail: list[bytes] = []
        self._saved: bytes | None = None
        self._starting = False

    @classmethod
    def load(
        cls,
        state: Any,
        options: ModelOptions,
        notify: Callable[[str], None],
        lag: int | None = None,
    ) -> Self:
        """The model in `state`, or a new one. Damaged state raises `ValueError`."""
        self = cls(options, notify, lag)
        self._saved = state.get_bytes(b"head")
        if self._saved is None:
            return self
        line, *self._tail = self._saved.splitlines(keepends=True)
        fields = orjson.loads(line)
        if fields["format"] > FORMAT:
            raise RunError("the group's state is from a later version of streamhmm; upgrade")
        self._head = head = _Head(**fields)
        data = b"".join(state.get_bytes(b"%d" % part, b"") for part in range(head.parts))
        if zlib.crc32(data) != head.checksum:
            raise ValueError("part of it is missing")

        # What the model had to say about these readings was said when they first came.
        replaying = True

        def tell(sentence: str) -> None:
            if not replaying:
                notify(sentence)

        snapshot, log = data[: head.snapshot_bytes], data[head.snapshot_bytes :]
        self.key_model = (
            KeyModel.loads(snapshot, options, tell) if snapshot else KeyModel(options, tell)
        )
        self.key_model.watch_with(lag)
        for line in log.splitlines() + self._tail:
            with suppress(*REFUSALS):
                self.key_model.step(*orjson.loads(line))
        if self.key_model.watch is not None:
            self.key_model.watch.found.clear()
        replaying = False
        return self

    def start_from(self, start: Start | None) -> None:
        """If it has no model yet. No log may rest on the start: the next worker's may differ."""
        if start is not None and self.key_model.model is None:
            self.key_model.start, self._starting = start, True

    def is_current(self, state: Any) -> bool:
        """False after an aborted transaction, or once another worker has had the key."""
        return self._saved is not None and self._saved == state.get_bytes(b"head")

    def log(self, reading: Reading, time: int | None) -> None:
        """Call it before `key_model` gets a reading, and `save` after.

        A reading that is then refused stays in the log, as its time can end a sequence.
        """
        self._saved = None
        self._tail.append(orjson.dumps((reading, time), option=orjson.OPT_APPEND_NEWLINE))

    def save(self, state: Any) -> None:
        head, tail = self._head, b"".join(self._tail)
        if self._starting or head.log_bytes + len(tail) > max(
            head.snapshot_bytes, _LEAST_LOG_BYTES
        ):
            snapshot = self.key_model.dumps()
            self._head = _Head(snapshot_bytes=len(snapshot))
            self._starting &= self.key_model.model is None
            self._append(state, snapshot)
            for part in range(self._head.parts, head.parts):
                state.delete(b"%d" % part)
        elif len(tail) > _TAIL_BYTES:
            head.log_bytes += len(tail)
            self._append(state, tail)
        self._saved = b"".join([orjson.dumps(self._head), b"\n", *self._tail])
        state.set_bytes(b"head", self._saved)

    def erase(self, state: Any) -> None:
        for name in b"head", *(b"%d" % part for part in range(self._head.parts)):
            state.delete(name)

    def _append(self, state: Any, data: bytes) -> None:
        for start in range(0, len(data), PART_BYTES):
            state.set_bytes(b"%d" % self._head.parts, data[start : start + PART_BYTES])
            self._head.parts += 1
        self._head.checksum = zlib.crc32(data, self._head.checksum)
        self._tail = []
