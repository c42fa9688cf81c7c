"""One partition's `Silences` or `Absences` in Quix's state, in pieces that each fit a message."""

import secrets
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..events.absences import Absences
from ..events.silences import Silences

#: Only the pieces that have changed are written, so small ones spare the changelog.
_PIECE_BYTES = 1 << 13

Clock = TypeVar("Clock", Silences, Absences)


class StoredClock(Generic[Clock]):
    """Only ever a copy of what the state holds."""

    def __init__(self, state: Any, make: Callable[[list[bytes]], Clock]) -> None:
        self._head = state.get("head")
        sizes = self._head["sizes"] if self._head else []
        self._parts = [
            b"".join(state.get_bytes(_name(part, at), b"") for at in range(0, size, _PIECE_BYTES))
            for part, size in enumerate(sizes)
        ]
        try:
            self.clock: Clock = make(self._parts)
        except ValueError:
            self.clock, self._parts = make([]), []

    def is_current(self, state: Any) -> bool:
        """False after an aborted transaction, or once another worker has had the partition."""
        return self._head == state.get("head")

    def save(self, state: Any) -> None:
        parts: list[bytes] = self.clock.dump()
        for part, data in enumerate(parts):
            before = self._parts[part] if self._parts else b""
            for at in range(0, len(data), _PIECE_BYTES):
                if (piece := data[at : at + _PIECE_BYTES]) != before[at : at + _PIECE_BYTES]:
                    state.set_bytes(_name(part, at), piece)
        self._parts = parts
        self._head = {"sizes": [*map(len, parts)], "save": secrets.token_hex(8)}
        state.set("head", self._head)


def _name(part: int, at: int) -> bytes:
    return b"%d.%d" % (part, at // _PIECE_BYTES)
