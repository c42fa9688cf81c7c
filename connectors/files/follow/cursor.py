"""A place in a file's text, and enough of that text to know the file again under another name."""

import zlib
from dataclasses import dataclass

_KEPT = 1024


@dataclass
class Cursor:
    offset: int = 0
    #: The first and the last bytes before `offset`.
    head: bytes = b""
    tail: bytes = b""

    def advance(self, text: bytes, length: int) -> None:
        """Move past the first `length` bytes of `text`."""
        self.offset += length
        self.head += text[: min(length, _KEPT - len(self.head))]
        self.tail = (self.tail + text[max(0, length - _KEPT) : length])[-_KEPT:]

    @property
    def digest(self) -> int:
        return zlib.crc32(self.head) << 20 ^ zlib.crc32(self.tail)


def kept_length(offset: int) -> int:
    """How long `head` and `tail` are at this offset."""
    return min(offset, _KEPT)
