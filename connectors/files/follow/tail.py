"""A file by its name, which may grow, be truncated or be rotated, while it is read or before."""

import time
from enum import Enum
from pathlib import Path
from typing import Any

from ...core.source import Notify, SourceOptions
from .disk_file import DiskFile
from .rotation import find_again, successor

#: How long a read waits for more, in seconds.
PATIENCE = 0.1


class End(Enum):
    FILE = "the file was rotated or truncated, and another begins"
    ALL = "there is no more, and there will be none"
    FOR_NOW = "there is no more now, but a later run may find the rest"


class Tail:
    """`place` is where an earlier run stopped: the inode, offset and digest of its cursor."""

    def __init__(self, path: Path, options: SourceOptions, place: Any, notify: Notify) -> None:
        self._path, self._notify, self._resumable = path, notify, options.resumable
        found = place and find_again(path, place["inode"], place["offset"], place["digest"])
        self._lost = bool(place) and found is None
        self.file: DiskFile = found or DiskFile(path)
        #: Whether a read can find nothing yet.
        self.live = bool(options.follow)

    def read(self) -> bytes | End:
        if self._lost:
            self._lost = False
            self._notify(
                "warning",
                f"{self._path} was truncated or replaced, and no copy of the old file is beside "
                "it. Anything unread there is lost; reading the new file from its start.",
            )
            return End.FILE
        text = self.file.read()
        if text is None:
            return self._after_truncation()
        if text:
            return text
        if (self.live or self._resumable) and self._superseded():
            # The writer has moved on, so after one more read the old file is complete.
            return self.file.read() or self._next_file()
        if self.live:
            time.sleep(PATIENCE)
            return b""
        return End.FOR_NOW if self._resumable and not self.file.compressed else End.ALL

    @property
    def compressed(self) -> bool:
        return self.file.compressed

    def progress(self) -> tuple[int, int | None]:
        return self.file.progress()

    def close(self) -> None:
        self.file.close()

    def _superseded(self) -> bool:
        """Whether the name now belongs to another file, in which something has been written."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return successor(self._path, self.file) != self._path
        if status.st_ino == self.file.inode:
            return False
        return status.st_size > 0 or successor(self._path, self.file) != self._path

    def _next_file(self) -> bytes | End:
        old = self.file
        try:
            new = DiskFile(successor(self._path, old))
            # An editor or a synchroniser replaces a file with a longer copy of it.
            if not old.stat().st_nlink and old.cursor.offset:
                if new.seek(old.cursor.offset, old.cursor.digest):
                    self._switch(new)
                    return b""
                new.close()
                new = DiskFile(new.path)
        except FileNotFoundError:
            return b""
        self._switch(new)
        self._notify("note", f"{self._path} was rotated; going on with {new.path.name}.")
        return End.FILE

    def _after_truncation(self) -> bytes:
        """Rotation by copy leaves the unread rest in the copy."""
        cursor = self.file.cursor
        copy = find_again(self._path, self.file.inode, cursor.offset, cursor.digest)
        self._lost = copy is None
        self._switch(copy or DiskFile(self._path))
        return b""

    def _switch(self, file: DiskFile) -> None:
        self.file.close()
        self.file = file
