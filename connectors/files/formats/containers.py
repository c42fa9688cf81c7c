"""Formats that are read as a whole file rather than as growing text: Parquet, and workbooks."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Protocol

from ...core.errors import RunError
from ...core.source import Batch, Notify, SourceOptions
from ...decode.roles.assemble import Assembler, drop_bad
from ...decode.roles.layout import Layout
from ...decode.roles.names import listing
from ...decode.values.cells import CellTable

PARQUET, ZIP = b"PAR1\x15", b"PK\x03\x04"
#: Both formats end with a directory of their content.
_DIRECTORY = 1 << 16


class Tables(Protocol):
    #: How many rows there are, if that is known.
    total: int | None

    def layout(self, options: SourceOptions, notify: Notify) -> Layout: ...

    def tables(self, layout: Layout, start: int) -> Iterator[tuple[CellTable, int]]: ...


class ContainerStream:
    def __init__(self, name: str, file: IO[bytes], options: SourceOptions, notify: Notify) -> None:
        self._name, self._options, self._notify = name, options, notify
        self._size = file.seek(0, os.SEEK_END)
        file.seek(max(0, self._size - _DIRECTORY))
        self._digest = zlib.crc32(file.read())
        file.seek(0)
        self._parquet = file.read(len(PARQUET)) == PARQUET
        with self._guarded():
            if not self._parquet:
                _refuse_other_archives(name, file)
            self._tables = _open(file, self._parquet)
        self.layout: Layout | None = None
        self._rows = 0

    def resume(self, position: dict[str, Any]) -> None:
        if position.get("content") != self._digest:
            raise RunError(
                f"{self._name} has changed since the checkpoint, and only text can be read on from "
                "where it was left. Use another checkpoint."
            )
        self.layout, self._rows = Layout.from_json(position["layout"]), position["rows"]

    def batches(self) -> Iterator[Batch]:
        with self._guarded():
            self.layout = self.layout or self._tables.layout(self._options, self._notify)
        assembler = Assembler(self.layout, self._options, self._notify)
        tables = self._tables.tables(self.layout, self._rows)
        while True:
            with self._guarded():
                table, self._rows = next(tables, (None, self._rows))
            if table is None:
                return
            batch = assembler.assemble(table)
            drop_bad(batch, table.faults)
            layout = self.layout.to_json()
            batch.position = {"content": self._digest, "rows": self._rows, "layout": layout}
            yield batch

    def progress(self) -> tuple[int, int | None]:
        total = self._tables.total
        return (self._size * self._rows // total, self._size) if total else (self._rows, None)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        # Damage shows as whatever the ZIP, XML or Thrift code beneath happens to raise.
        try:
            yield
        except RunError:
            raise
        except Exception as error:
            kind = "Parquet" if self._parquet else "an .xlsx workbook"
            reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise RunError(f"{self._name} cannot be read as {kind}: {reason}.") from None


def _refuse_other_archives(name: str, file: IO[bytes]) -> None:
    from zipfile import ZipFile

    with ZipFile(file) as archive:
        members = archive.namelist()
    if "mimetype" in members and "content.xml" in members:
        raise RunError(f"{name} is an OpenDocument file; save it as .xlsx or CSV.")
    if "[Content_Types].xml" not in members:
        raise RunError(f"{name} is a ZIP archive of {listing(members, 3)}; unpack it first.")


def _open(file: IO[bytes], parquet: bool) -> Tables:
    if parquet:
        from .parquet import ParquetTables

        return ParquetTables(file)
    from .xlsx import WorkbookTables

    return WorkbookTables(file)
