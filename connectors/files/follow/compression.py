"""From stored bytes to text in which a line end is one byte: undoes compression and UTF-16."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from typing import Any

#: A read is never more than a record may be, so only its first line can pass that limit.
READ_BYTES = 1 << 20
#: What reading a damaged or unreadable file raises.
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)

_BZIP2 = re.compile(rb"BZh[1-9]1AY")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def decompressed(file: Any, head: bytes) -> Any:
    """A reader of the content if `head`, the file's first bytes, shows compression; else `file`."""
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if _BZIP2.match(head):
        return bz2.BZ2File(file)
    if head.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    return file


class Transcoder:
    """Turns UTF-16 and UTF-32 into UTF-8, and lets everything else through."""

    def __init__(self) -> None:
        self._head: bytes | None = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def convert(self, raw: bytes) -> bytes:
        if self._head is not None:
            raw = self._head + raw
            if raw in (b"", b"\0", b"\xff", b"\xfe"):
                self._head = raw
                return b""
            self._head = None
            if encoding := wide_encoding(raw):
                self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        return self._decoder.decode(raw).encode() if self._decoder else raw


def wide_encoding(head: bytes) -> str | None:
    """By the byte-order mark, or by the zero that goes with every ASCII character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:256:2], head[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None
