"""Where the bytes of a text format go: a stream, or a file that a later run can go on with."""

import os
import re
import select
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import RunError
from ..core.source import Notify

#: How much of a file's end is checked before a resumed run cuts the file back to it.
_TAIL_BYTES = 4096
#: Windows would otherwise change line ends.
_BINARY = getattr(os, "O_BINARY", 0)
#: The control codes that JSON leaves as they are, and a terminal would act on.
_CONTROLS = re.compile(rb"\x7f|\xc2[\x80-\x9f]")


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Turn the system's refusal to write into a sentence."""
    try:
        yield
    except BrokenPipeError:
        raise RunError(f"cannot write to {name}: its reader closed the pipe") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(f"cannot write to {name}: {cause}") from None


class StreamTarget:
    """Standard output, a pipe or a device. Nothing is buffered, and nothing can be taken back."""

    def __init__(self, path: str) -> None:
        self._name = "standard output" if path == "-" else path
        with writing(self._name):
            self._descriptor = os.dup(1) if path == "-" else self._open(path)
        self._terminal = os.isatty(self._descriptor)
        self._written = False

    @property
    def empty(self) -> bool:
        return not self._written

    def _open(self, path: str) -> int:
        return os.open(path, os.O_WRONLY)

    def write(self, data: bytes | memoryview) -> None:
        if self._terminal:
            data = _CONTROLS.sub(lambda match: b"\\u%04x" % match[0][-1], data)
        rest, self._written = memoryview(data), True
        with writing(self._name):
            while rest:
                try:
                    rest = rest[os.write(self._descriptor, rest) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])

    def flush(self) -> dict[str, Any] | None:
        return None

    def close(self) -> None:
        with writing(self._name):
            os.close(self._descriptor)


class FileTarget(StreamTarget):
    """A file that holds each record once: given a `flush` mark, it drops what came after it."""

    def __init__(self, path: str, mark: dict[str, Any] | None, notify: Notify) -> None:
        super().__init__(path)
        self._path = os.path.abspath(path)
        try:
            with writing(path):
                # Once a file has been cut to nothing, ext4 writes it all out as it is closed.
                if (kept := self._kept(mark, notify)) != self._size():
                    os.ftruncate(self._descriptor, kept)
        except RunError:
            self.close()
            raise
        self._new = True

    def _open(self, path: str) -> int:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | _BINARY, 0o666)

    def _kept(self, mark: dict[str, Any] | None, notify: Notify) -> int:
        """How many of the file's bytes the checkpoint vouches for."""
        if mark is None or not mark["size"]:
            return 0
        size = self._size()
        # By content and not by name, so that a folder can move with its checkpoint and output.
        if size >= mark["size"] and self._tail(mark["size"]) == mark["tail"]:
            return mark["size"]
        if mark["path"] != os.path.realpath(self._path):
            notify("note", f"earlier records are in {mark['path']}; {self._name} gets the new ones")
        elif size:
            raise RunError(
                f"{self._name} has changed since the checkpoint was written, so it cannot be "
                "resumed; move it away, or name another file"
            )
        else:
            notify("warning", f"{self._name} was emptied or removed; it gets only the new records")
        return 0

    def write(self, data: bytes | memoryview) -> None:
        size = self._size()
        try:
            super().write(data)
        except RunError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, size)  # leave no half record
            raise

    def flush(self) -> dict[str, Any]:
        with writing(self._name):
            os.fsync(self._descriptor)
            if self._moved():
                # Rotation takes effect only here, so that a crash splits no records wrongly.
                old, self._descriptor = self._descriptor, self._open(self._path)
                os.close(old)
                self._new = True
            if self._new:
                _sync_folder(self._path)
                self._new = False
            size = self._size()
            return {"path": os.path.realpath(self._path), "size": size, "tail": self._tail(size)}

    @property
    def empty(self) -> bool:
        return not self._size()

    def _moved(self) -> bool:
        try:
            return not os.path.samestat(os.stat(self._path), os.fstat(self._descriptor))
        except FileNotFoundError:
            return True

    def _size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def _tail(self, size: int) -> int:
        start = os.lseek(self._descriptor, max(size - _TAIL_BYTES, 0), os.SEEK_SET)
        return zlib.crc32(os.read(self._descriptor, size - start))


def is_stream(path: str) -> bool:
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return path == "-"
    return path == "-" or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def open_target(path: str, mark: dict[str, Any] | None, notify: Notify) -> StreamTarget:
    return StreamTarget(path) if is_stream(path) else FileTarget(path, mark, notify)


def _sync_folder(path: str) -> None:
    """A new file survives a power cut only once its folder is on disk too."""
    with suppress(OSError):
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
