"""A path or standard input as a `Source`."""

import os
import stat
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ..core.errors import RunError
from ..core.source import Batch, Notify, SourceOptions
from ..decode.watch import OrderWatch, RepeatWatch, SpellingWatch
from .follow.compression import READ_ERRORS, decompressed
from .follow.pipe import Pipe
from .follow.tail import Tail
from .formats.detect import whole_file_format
from .row_order import oldest_first, screen_totals
from .text_stream import TextStream
from .whole_file import WholeFile


class FileSource:
    """The source for a path, where "-" is standard input. Its content decides the format."""

    def __init__(self, path: str, options: SourceOptions, notify: Notify) -> None:
        self.identity = path if path == "-" else os.path.abspath(path)
        self._path, self._options, self._notify = path, options, notify
        self._name = "standard input" if path == "-" else path
        self._opened = ExitStack()
        self._meter: Pipe | Tail | WholeFile | None = None
        self._last: tuple[int, int | None] = (0, None)
        try:
            mode = stat.S_IFIFO if path == "-" else os.stat(path).st_mode
        except (OSError, ValueError) as error:
            # Between a rotation and the next write, a log that is being resumed has no file.
            if not (isinstance(error, FileNotFoundError) and options.resumable):
                raise self._unreadable(error) from None
            mode = stat.S_IFREG
        if stat.S_ISDIR(mode):
            raise RunError(f"{path} is a folder; name a file in it.")
        self._pipe = not stat.S_ISREG(mode)

    def batches(self, position: Any = None) -> Iterator[Batch]:
        notify = self._notify
        order, repeats, spelling = OrderWatch(notify), RepeatWatch(notify), SpellingWatch(notify)
        if self._pipe:
            self._options = replace(self._options, precedent=(position or {}).get("precedent"))
        try:
            for batch in self._in_order(None if self._pipe else position):
                order.look(batch)
                spelling.look(batch.keys)
                if batch.times is not None:
                    repeats.look(batch)
                yield batch
        except READ_ERRORS as error:
            raise self._unreadable(error) from None

    def progress(self) -> tuple[int, int | None]:
        self._last = self._meter.progress() if self._meter else self._last
        return self._last

    def commit(self, position: Any) -> None:
        """A file needs no acknowledgement."""

    def close(self) -> None:
        self._last, self._meter = self.progress(), None
        self._opened.close()

    def _in_order(self, position: Any) -> Iterator[Batch]:
        stream = yield from self._open(position)
        goes_on = self._options.follow or self._options.resumable
        whole = not (self._pipe or goes_on)
        batches = screen_totals(stream.batches(position), stream.is_table, whole, self._notify)
        for batch in batches:
            if not (stream.layout and stream.layout.newest_first):
                yield batch
            elif goes_on:
                raise RunError(
                    f"{self._name} has its newest row first, so it cannot be followed or "
                    "resumed. Sort it oldest first, or leave out --follow and --checkpoint."
                )
            else:
                self._notify("note", "The newest row is first, so the rows are learned in reverse.")
                yield from oldest_first(chain([batch], batches))

    def _open(self, position: Any) -> Generator[Batch, None, TextStream | WholeFile]:
        """Yields while a pipe is silent, and returns the stream."""
        name, options, notify = self._name, self._options, self._notify
        opened = self._opened.enter_context
        if self._pipe:
            pipe = self._meter = opened(closing(Pipe(self._path)))
            while (head := pipe.peek()) == b"":
                yield Batch()
            if not (isinstance(head, bytes) and whole_file_format(head)):
                return TextStream(name, pipe, options, notify)
            content = opened(tempfile.TemporaryFile())  # noqa: SIM115
            while isinstance(piece := pipe.read(), bytes):
                content.write(piece)
                yield Batch()
        else:
            whole = position and "content" in position
            if whole or not position:
                file = opened(open(self._path, "rb"))  # noqa: SIM115
                content = decompressed(file, file.peek(8))
                if not (whole := whole or whole_file_format(content.read(8))):
                    file.close()
            if not whole:
                self._meter = opened(closing(Tail(Path(self._path), options, position, notify)))
                return TextStream(name, self._meter, options, notify)
        if options.follow:
            notify("note", f"Only text can be followed, so {name} is read once.")
        self._meter = WholeFile(name, content, options, notify)
        return self._meter

    def _unreadable(self, error: Exception) -> RunError:
        if isinstance(error, FileNotFoundError):
            return RunError(f"There is no file {self._name}.")
        if isinstance(error, EOFError):
            return RunError(f"{self._name} is cut short: its compressed data ends too soon.")
        return RunError(f"Cannot read {self._name}: {getattr(error, 'strerror', None) or error}.")
