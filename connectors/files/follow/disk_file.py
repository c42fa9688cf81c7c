"""One file on disk, read as text from its start or from a place that is checked first."""

import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .compression import READ_BYTES, READ_ERRORS, Transcoder, decompressed, wide_encoding

_KEPT = 1024
_PROBES, _PROBE_BYTES = 64, 4096


@dataclass
class Cursor:
    """A place in a file's text, and enough of it to know the file again under another name."""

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


class DiskFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("rb", buffering=0)
        self.inode = self.stat().st_ino
        self._head = self._read_at(0, 256)
        self._file.seek(0)
        self._content: Any = decompressed(self._file, self._head)
        self.compressed = self._content is not self._file
        #: Just after the text that `read` has returned.
        self.cursor = Cursor()
        self._transcoder = Transcoder()
        self._stored = Cursor()
        self._unread = b""

    def read(self) -> bytes | None:
        """More text: none at the end, and None if the file no longer holds what was read."""
        text, self._unread = self._unread, b""
        while not text:
            raw = self._read_compressed() if self.compressed else self._read_uncompressed()
            if not raw:
                return raw
            text = self._transcoder.convert(raw)
        text, self._unread = text[:READ_BYTES], text[READ_BYTES:]
        self.cursor.advance(text, len(text))
        return text

    def seek(self, offset: int, digest: int) -> bool:
        """From the start, go to an offset in the text. False if this is another text."""
        if self.compressed or wide_encoding(self._head):
            with suppress(*READ_ERRORS):
                self._skip(offset)
        else:
            length = min(offset, _KEPT)
            ends = self._read_at(0, length), self._read_at(offset - length, length)
            self.cursor, self._stored = Cursor(offset, *ends), Cursor(offset, *ends)
            self._transcoder.convert(ends[0])
        return (self.cursor.offset, self.cursor.digest) == (offset, digest)

    def probe(self) -> list[bytes]:
        """Pieces of text from all over the file, where that is cheap."""
        step = (self.stat().st_size - _PROBE_BYTES) // _PROBES
        if self.compressed or wide_encoding(self._head) or step < _PROBE_BYTES:
            return []
        return [self._read_at(step * (n + 1), _PROBE_BYTES) for n in range(_PROBES)]

    def stat(self) -> os.stat_result:
        return os.fstat(self._file.fileno())

    def progress(self) -> tuple[int, int]:
        return self._file.tell() if self.compressed else self._stored.offset, self.stat().st_size

    def close(self) -> None:
        self._file.close()

    def _read_at(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(length)

    def _read_uncompressed(self) -> bytes | None:
        stored = self._stored
        # Ending with a line leaves no rest, to which the next read would have to be copied.
        near = READ_BYTES - _KEPT
        length = near + self._read_at(stored.offset + near, _KEPT).rfind(b"\n") + 1
        raw = self._read_at(stored.offset, length)
        # The last bytes are read again to notice a rewrite: after the read, so that one just
        # before it cannot slip through.
        if self._read_at(stored.offset - len(stored.tail), len(stored.tail)) != stored.tail:
            return None
        stored.advance(raw, len(raw))
        return raw

    def _read_compressed(self) -> bytes:
        pieces, size = [], 0
        try:
            while size < READ_BYTES and (piece := self._content.read1(READ_BYTES - size)):
                pieces.append(piece)
                size += len(piece)
        except EOFError:
            # What came before the break is good, and the next read raises again.
            if not pieces:
                raise
        return b"".join(pieces)

    def _skip(self, offset: int) -> None:
        passed = Cursor()
        while passed.offset < offset and (text := self.read()):
            length = min(len(text), offset - passed.offset)
            passed.advance(text, length)
            self._unread = text[length:] + self._unread
        self.cursor = passed
