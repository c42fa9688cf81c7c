"""One partition's `Silences` in Quix's keyed state, in pieces that each fit a message."""

import secrets
from typing import Any

from ..daemon.keyed_models import MAX_KEYS
from ..events.silences import Silences

#: Only the pieces that have changed are written, so small ones spare the changelog.
_PIECE_BYTES = 1 << 13


class StoredSilences:
    """Only ever a copy of what the state holds."""

    def __init__(self, state: Any) -> None:
        self._head = state.get("head")
        sizes = self._head["sizes"] if self._head else []
        self._parts = [
            b"".join(state.get_bytes(_name(part, at), b"") for at in range(0, size, _PIECE_BYTES))
            for part, size in enumerate(sizes)
        ]
        try:
            self.silences = Silences(MAX_KEYS, self._parts)
        except ValueError:
            self.silences, self._parts = Silences(MAX_KEYS), []

    def is_current(self, state: Any) -> bool:
        """False after an aborted transaction, or once another worker has had the partition."""
        return self._head == state.get("head")

    def save(self, state: Any) -> None:
        parts = self.silences.dump()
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
