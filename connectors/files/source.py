"""A path or standard input as a `Source`."""

import os
import stat
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import IO, Any

from ..core.errors import RunError
from ..core.source import Batch, Notify, SourceOptions
from ..decode.roles.layout import Layout
from .follow.byte_stream import ByteStream, End
from .follow.compression import READ_ERRORS, decompressed
from .follow.pipe import Pipe
from .follow.tail import Tail
from .formats.containers import PARQUET, ZIP, ContainerStream
from .formats.delimited import DelimitedReader
from .order import OrderWatch, oldest_first
from .text_stream import TextStream
from .totals import screen_totals

_CONTAINERS = (PARQUET, ZIP)


class FileSource:
    def __init__(self, path: str, options: SourceOptions, notify: Notify) -> None:
        self.identity = path if path == "-" else os.path.abspath(path)
        self._path, self._options, self._notify = path, options, notify
        self._name = "standard input" if path == "-" else path
        self._opened = ExitStack()
        self._meter: ByteStream | ContainerStream | None = None
        self._last: tuple[int, int | None] = (0, None)
        self._pipe = path == "-"
        try:
            mode = stat.S_IFIFO if self._pipe else os.stat(path).st_mode
        except (OSError, ValueError) as error:
            # Between a rotation and the next write, a log that is being resumed has no file.
            if not (isinstance(error, FileNotFoundError) and options.resumable):
                raise self._unreadable(error) from None
            mode = stat.S_IFREG
        if stat.S_ISDIR(mode):
            raise RunError(f"{path} is a folder; name a file in it.")
        self._pipe = not stat.S_ISREG(mode)

    def batches(self, position: Any = None) -> Iterator[Batch]:
        watch = OrderWatch(self._notify)
        try:
            for batch in self._in_order(position):
                watch.look(batch)
                yield batch
        except READ_ERRORS as error:
            raise self._unreadable(error) from None

    def progress(self) -> tuple[int, int | None]:
        if self._meter is not None:
            self._last = self._meter.progress()
        return self._last

    def commit(self, position: Any) -> None:
        """A file needs no acknowledgement."""

    def close(self) -> None:
        self.progress()
        self._meter = None
        self._opened.close()

    def _in_order(self, position: Any) -> Iterator[Batch]:
        stream = yield from self._open(position)
        if position and not self._pipe:
            stream.resume(position)

        def is_table() -> bool:
            return isinstance(stream, ContainerStream) or isinstance(stream.reader, DelimitedReader)

        whole = not (self._pipe or self._options.follow or self._options.resumable)
        batches = screen_totals(stream.batches(), is_table, whole, self._notify)
        for batch in batches:
            layout: Layout | None = stream.layout
            if layout is not None and layout.newest_first:
                if self._options.follow or self._options.resumable:
                    raise RunError(
                        f"{self._name} has its newest row first, so it cannot be followed or "
                        "resumed. Sort it oldest first, or leave out --follow and --checkpoint."
                    )
                self._notify("note", "The newest row is first, so the rows are learned in reverse.")
                yield from oldest_first(chain([batch], batches))
                return
            yield batch

    def _open(self, position: Any) -> Generator[Batch, None, TextStream | ContainerStream]:
        """Yields while a pipe is silent, and returns the stream."""
        options = self._options
        feed: ByteStream
        head: bytes | End = b""
        if self._pipe:
            feed = self._meter = self._opened.enter_context(closing(Pipe(self._path)))
            while (head := feed.read()) == b"":
                yield Batch()
            if isinstance(head, bytes) and head.startswith(_CONTAINERS):
                spool = self._opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                while isinstance(head, bytes):
                    spool.write(head)
                    yield Batch()
                    head = feed.read()
                return self._container(spool)
        else:
            if not position or "content" in position:
                file = self._opened.enter_context(open(self._path, "rb"))  # noqa: SIM115
                content = decompressed(file, file.peek(8))
                if position or content.read(8).startswith(_CONTAINERS):
                    return self._container(content)
                file.close()
            path = Path(self._path)
            feed = Tail(path, bool(options.follow), options.resumable, position, self._notify)
            self._meter = self._opened.enter_context(closing(feed))
        text = head if isinstance(head, bytes) else b""
        return TextStream(self._name, feed, text, options, self._notify)

    def _container(self, file: IO[bytes]) -> ContainerStream:
        if self._options.follow:
            self._notify("note", f"Only text can be followed, so {self._name} is read once.")
        self._meter = ContainerStream(self._name, file, self._options, self._notify)
        return self._meter

    def _unreadable(self, error: Exception) -> RunError:
        if isinstance(error, FileNotFoundError):
            return RunError(f"There is no file {self._name}.")
        if isinstance(error, EOFError):
            return RunError(f"{self._name} is cut short: its compressed data ends too soon.")
        reason = getattr(error, "strerror", None) or error
        return RunError(f"Cannot read {self._name}: {reason}.")
