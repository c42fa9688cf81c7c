"""Plain CSV and JSON Lines."""

import csv
import os
import sys
from collections.abc import Iterator
from typing import Any

import orjson

from ...errors import RunError
from ..base import Batch, Notify, SourceOptions
from ..records import RecordDecoder


class FileSource:
    def __init__(self, path: str, options: SourceOptions, notify: Notify) -> None:
        self.identity = path if path == "-" else os.path.abspath(path)
        self._decoder = RecordDecoder(options, notify)
        self._read = 0
        try:
            self._file = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise RunError(f"Cannot read {path}: {error.strerror}.") from None

    def batches(self, position: Any = None) -> Iterator[Batch]:
        first = self._file.peek(1).startswith(b"{")  # type: ignore[attr-defined]
        names = [] if first else next(csv.reader([self._file.readline().decode()]))
        if position:
            self._file.seek(position)
        while lines := self._file.readlines(1 << 16):
            self._read += sum(map(len, lines))
            if names:
                rows = csv.reader(line.decode() for line in lines)
                lines = [orjson.dumps(dict(zip(names, row, strict=False))) for row in rows]
            batch, _ = self._decoder.decode(lines, "record {}".format)
            batch.position = self._file.tell() if self._file.seekable() else None
            yield batch

    def progress(self) -> tuple[int, int | None]:
        return self._read, None

    def commit(self, position: Any) -> None:
        """A file needs no acknowledgement."""

    def close(self) -> None:
        self._file.close()
