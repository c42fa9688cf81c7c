"""The formats that a file can have. A new one is a reader's file, and a line in `FORMATS`."""

from typing import Any, NamedTuple, Protocol

from ...core.errors import RunError
from ...core.source import Batch, Notify, SourceOptions
from ...decode.values.cells import BOM
from ..layout.lines import Head
from .delimited import DelimitedReader
from .parquet import ParquetReader
from .record_text import RecordReader
from .xlsx import WorkbookReader


class FileFormat(NamedTuple):
    #: For a format that is not read, also what to do about it.
    name: str
    #: How such a file begins. Text has no such mark: each `TextReader` is asked in turn.
    magic: bytes = b""
    #: With a mark, a class like `ParquetReader`.
    reader: Any = None


FORMATS = (
    FileFormat("records", reader=RecordReader),
    FileFormat("delimited", reader=DelimitedReader),
    FileFormat("Parquet", b"PAR1\x15", ParquetReader),
    FileFormat("an .xlsx workbook", b"PK\x03\x04", WorkbookReader),
    FileFormat("an old or encrypted Excel file; save it as .xlsx or CSV", b"\xd0\xcf\x11\xe0"),
    FileFormat("an SQLite database; export a table as CSV", b"SQLite format"),
    FileFormat("an HDF5 file; export it as CSV or Parquet", b"\x89HDF"),
    FileFormat("an Arrow file; save it as Parquet", b"ARROW1"),
    FileFormat("an Avro file; export it as JSON Lines", b"Obj\x01"),
    FileFormat("compressed with zstd; pipe it through zstdcat", b"\x28\xb5\x2f\xfd"),
    FileFormat("a PDF document", b"%PDF"),
    FileFormat("XML; export it as CSV", b"<?xml"),
    FileFormat("a web page", b"<!DOCTYPE"),
    FileFormat("a web page", b"<html"),
)
TEXT_READERS = {name: reader for name, magic, reader in FORMATS if not magic}
_CONTROL = bytes([*range(1, 9), *range(14, 26), 28, 29, 30])


class TextReader(Protocol):
    """Built from a `state`, the options and a `Notify`. A static `recognise` gives the first state.

    That is None for another format. It and `next_file` raise `TooEarly` before the first record.
    """

    layout: Any
    #: Whether a record ends with its line, so that one that is too long can be passed over.
    by_lines: bool

    def read(self, text: bytes, line: int, final: bool) -> tuple[Batch, int, int]:
        """The whole records after `line` lines, and how many bytes and lines they took."""

    def next_file(self, head: Head) -> None: ...

    def state(self) -> dict[str, Any]: ...


def whole_file_format(start: bytes) -> FileFormat | None:
    return next((f for f in FORMATS if f.magic and f.reader and start.startswith(f.magic)), None)


def recognise_text(head: Head, options: SourceOptions, notify: Notify) -> dict[str, Any]:
    """The state of a reader for this text, with the name of its "format"."""
    start = head.text.removeprefix(BOM).lstrip(b"\0")[:4096]
    for name, magic, reader in FORMATS:
        if not reader and start.startswith(magic):
            raise RunError(f"{head.name} is {name}.")
    if len(start) - len(start.translate(None, _CONTROL)) > max(len(start) // 20, 2):
        raise RunError(f"{head.name} is not text, Parquet or a workbook.")
    states = ((name, r.recognise(head, options, notify)) for name, r in TEXT_READERS.items())
    return next(state | {"format": name} for name, state in states if state)
