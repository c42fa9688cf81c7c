"""Takes the text of a file or pipe through a reader, and keeps the place exactly."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..core.errors import RunError
from ..core.source import MAX_RECORD_BYTES, TOO_LONG, BadRecord, Batch, Notify, SourceOptions
from ..decode.roles.doubt import TooEarly, announce_wait
from ..decode.roles.layout import Layout
from ..decode.values.cells import BOM
from ..decode.watch import CodePageWatch
from .follow.disk_file import Cursor
from .follow.pipe import Pipe
from .follow.tail import End, Tail
from .formats.detect import TEXT_READERS, TextReader, recognise_text
from .layout.lines import SAMPLE_BYTES, Head, after_line, place, whole_lines

#: How long a live source's first line waits for a larger sample, in seconds.
_SAMPLE_WAIT = 0.3
#: JSON that is not one record a line cannot be taken up again in the middle of a record.
_LONGEST_VALUE = 8 * MAX_RECORD_BYTES
#: With no header and no second line, this many numbers are a series rather than one reading.
_ONE_LINE_SERIES = re.compile(rb"\s*(?:-?[\d.]++(?:[eE][-+]?\d++)?+[ \t,;]++){9,}+-?[\d.eE+-]*+\s*")


class TextStream:
    def __init__(
        self, name: str, stream: Pipe | Tail, options: SourceOptions, notify: Notify
    ) -> None:
        self._name, self._stream, self._options, self._notify = name, stream, options, notify
        self._reader: TextReader | None = None
        self._format, self._waited = "", False
        self._code_page = CodePageWatch(notify)
        #: How much text has gone by since the last reading.
        self._barren = 0
        self._begin_file()

    def _begin_file(self) -> None:
        self._text, self._cursor, self._line = b"", Cursor(), 0
        #: Whether the reader has yet to see how this file is written.
        self._fresh = True
        #: Whether the text begins inside a line that is too long.
        self._passing = False
        self._since: float | None = None
        self._tried = 0

    def batches(self, position: Any) -> Iterator[Batch]:
        """`position` is where the stream has been opened."""
        if position and self._stream.file:
            self._restore(position["reader"])
            self._line, self._passing = position["line"], position["passing"]
            self._fresh, self._cursor = position["fresh"], replace(self._stream.file.cursor)
        while True:
            piece = self._stream.read()
            end = piece if isinstance(piece, End) else None
            if isinstance(piece, bytes):
                self._text += piece
                self._barren += len(piece)
                self._refuse_filler()
            # Text that has been through the reader already holds no whole record.
            ready = self._settle(end) if self._fresh else piece != b""
            before = self._cursor.offset
            if ready:
                yield from self._take(end is End.ALL)
            if len(self._text) > _LONGEST_VALUE:
                raise RunError(
                    f"{self._name} has no whole record at {place(self._line)}: {TOO_LONG}."
                )
            if end is End.FILE:
                yield self._next_file()
            elif end is not None:
                self._finish(end)
                return
            elif self._cursor.offset == before:
                yield Batch()

    @property
    def layout(self) -> Layout | None:
        return self._reader.layout if self._reader else None

    def is_table(self) -> bool:
        return self._format == "delimited"

    def _refuse_filler(self) -> None:
        """A few compressed bytes can unpack to any amount of nothing."""
        if self._barren > _LONGEST_VALUE and self._stream.compressed:
            raise RunError(
                f"{self._name} unpacks to more than the limit of {_LONGEST_VALUE >> 20} MB with no "
                f"reading in it, at {place(self._line)}."
            )

    def _restore(self, state: dict[str, Any]) -> None:
        self._format = state["format"]
        self._reader = TEXT_READERS[self._format](state, self._options, self._notify)
        self._reader.layout.reasons = state.get("reasons", {})

    def _settle(self, end: End | None) -> bool:
        """Try to understand the file from what there is, once that is enough or has waited."""
        if not self._text:
            return False
        self._since = self._since or time.monotonic()
        if end is None and len(self._text) < SAMPLE_BYTES:
            waited = self._stream.live and time.monotonic() - self._since >= _SAMPLE_WAIT
            if not waited or self._tried == len(self._text):
                return False
        self._tried = len(self._text)
        final, file, line = end is End.ALL, self._stream.file, self._text.removeprefix(BOM)
        if final and not self._reader and _ONE_LINE_SERIES.fullmatch(line):
            self._notify("note", "The one line of numbers is read as a series.")
            self._text = b"\n".join(re.split(rb"[\s,;]+", line.strip()))
        head = Head(self._name, self._text, final, end is None, file.probe if file else list)
        try:
            if self._reader:
                self._reader.next_file(head)
            else:
                self._restore(recognise_text(head, self._options, self._notify))
            self._fresh = False
        except TooEarly as doubt:
            if str(doubt) and not self._waited:
                self._waited = True
                announce_wait(doubt, self._notify)
        return not self._fresh

    def _take(self, final: bool) -> Iterator[Batch]:
        """Every whole record of the text."""
        assert self._reader is not None
        while self._text:
            if self._text.startswith(b"\n") and self._cursor.tail.endswith(b"\r"):
                self._advance(1, 0)
            batch = self._pass_long_line() if self._reader.by_lines else None
            if batch is None:
                if self._reader.by_lines and not whole_lines(self._text, final):
                    return
                batch, length, lines = self._reader.read(self._text, self._line, final)
                if not length:
                    return
                self._code_page.look(self._text[:length])
                self._advance(length, lines)
            self._barren = 0 if batch.size else self._barren
            batch.position = self._position()
            yield batch

    def _pass_long_line(self) -> Batch | None:
        """Drop as much of a line past the limit as has come. None if the first line is no such."""
        if not self._passing and len(self._text) <= MAX_RECORD_BYTES:
            return None
        end = after_line(self._text)
        if not self._passing and (end or len(self._text)) <= MAX_RECORD_BYTES + 2:
            return None
        batch = Batch() if self._passing else self._bad_line(TOO_LONG)
        self._passing = end is None
        self._advance(end or len(self._text), end is not None)
        return batch

    def _next_file(self) -> Batch:
        cut = bool(self._text.strip()) and not self._passing and not self._fresh
        batch = self._bad_line("its file ended before it did") if cut else Batch()
        self._begin_file()
        batch.position = self._position()
        return batch

    def _finish(self, end: End) -> None:
        if end is End.FOR_NOW and self._text.strip() and not whole_lines(self._text[-1:], False):
            self._notify(
                "note",
                f"The last line of {self._name} has no line end yet, so it waits for the next run.",
            )
        elif self._reader is None:
            what = "has no rows of data" if self._text.removeprefix(BOM).strip() else "is empty"
            raise RunError(f"{self._name} {what}.")

    def _bad_line(self, reason: str) -> Batch:
        return Batch(rows=1, bad=[BadRecord(place(self._line), reason, 0)])

    def _advance(self, length: int, lines: int) -> None:
        self._cursor.advance(self._text, length)
        self._text = self._text[length:]
        self._line += lines

    def _position(self) -> dict[str, Any] | None:
        """None for a pipe, which the next run cannot go back into."""
        if self._stream.file is None or self._reader is None:
            return None
        return {
            "inode": self._stream.file.inode,
            "offset": self._cursor.offset,
            "digest": self._cursor.digest,
            "line": self._line,
            "passing": self._passing,
            "fresh": self._fresh,
            "reader": self._reader.state() | {"format": self._format},
        }
