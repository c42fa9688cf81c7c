"""Reads a format that is a whole file rather than growing text, such as Parquet or a workbook."""

import os
import zlib
from collections.abc import Iterator
from typing import IO, Any

from ..core.errors import RunError
from ..core.source import Batch, Notify, SourceOptions
from ..decode.roles.assemble import Assembler
from ..decode.roles.layout import Layout
from ..decode.roles.recognise import choose_layout
from .formats.detect import whole_file_format

#: Such a file ends with a directory of its content.
_DIRECTORY = 1 << 16


class WholeFile:
    def __init__(self, name: str, file: IO[bytes], options: SourceOptions, notify: Notify) -> None:
        self._name, self._file, self._options, self._notify = name, file, options, notify
        self._size, self._rows, self._total = file.seek(0, os.SEEK_END), 0, 0
        self.layout: Layout | None = None

    def batches(self, position: Any) -> Iterator[Batch]:
        self._file.seek(max(0, self._size - _DIRECTORY))
        digest = zlib.crc32(self._file.read())
        self._file.seek(0)
        found = whole_file_format(self._file.read(8))
        if found is None or (position and position.get("content") != digest):
            raise RunError(
                f"{self._name} has changed since the checkpoint, and only text can be read on from "
                "where it was left. Use another checkpoint."
            )
        try:
            reader = found.reader(self._name, self._file, self._notify)
            if position:
                self.layout, self._rows = Layout.from_json(position["layout"]), position["rows"]
            self.layout = self.layout or choose_layout(reader.sample(), self._options, self._notify)
            assembler = Assembler(self.layout, self._options, self._notify)
            for table, rows in reader.tables(self.layout, self._rows):
                batch, self._rows, self._total = assembler.read(table), rows, reader.total
                batch.position = {"content": digest, "rows": rows, "layout": self.layout.to_json()}
                yield batch
        except RunError:
            raise
        except Exception as error:  # whatever the ZIP, XML or Thrift code beneath makes of damage
            reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise RunError(f"{self._name} cannot be read as {found.name}: {reason}.") from None

    def is_table(self) -> bool:
        return True

    def progress(self) -> tuple[int, int | None]:
        total = self._total
        return (self._size * self._rows // total, self._size) if total else (self._rows, None)
