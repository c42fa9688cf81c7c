"""Reads delimited text: with pyarrow where it is regular, and in Python where it is not."""

import re
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ..assemble import Assembler, drop_bad
from ..base import Batch, Notify, SourceOptions
from ..cells import BOM, Table, to_mask, to_words
from ..layout import Layout
from .dialect import Dialect
from .header import Header
from .kinds import is_statistic
from .lines import count_lines, whole_lines
from .reader import Taken
from .rows import RowGatherer
from .splitting import BLANKS, split_rows

#: Less than this is read in Python, sooner than pyarrow is imported.
_SMALL = 1 << 16


class DelimitedReader:
    by_lines = True

    def __init__(
        self, dialect: Dialect, layout: Layout, options: SourceOptions, notify: Notify
    ) -> None:
        self.layout = layout
        self._assembler = Assembler(layout, options, notify)
        self.begin(dialect)

    def begin(self, dialect: Dialect) -> None:
        """Go on with a file that is written in this way."""
        self._delimiter, self._skip = dialect.delimiter, dialect.skip
        self._rows = RowGatherer(dialect.header)

    @property
    def dialect(self) -> Dialect:
        return Dialect(self._delimiter, self._rows.header, self._skip)

    def state(self) -> dict[str, Any]:
        return {
            "format": "delimited",
            "dialect": asdict(self.dialect),
            "layout": self.layout.to_json(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], options: SourceOptions, notify: Notify) -> Any:
        stored = state["dialect"]
        dialect = Dialect(stored["delimiter"], Header(**stored["header"]), stored["skip"])
        return cls(dialect, Layout.from_json(state["layout"]), options, notify)

    def read(self, text: bytes, line: int, final: bool, place: Callable[[int], str]) -> Taken:
        length = whole_lines(text, final)
        if line < self._skip:
            above = text[:length].splitlines(keepends=True)[: self._skip - line]
            return Taken(Batch(), sum(map(len, above)), len(above))
        table = self._read_regular(text, length, lambda row: place(line + row))
        count = table.size if table else 0
        if table is None:
            lines = text[:length].splitlines(keepends=True)
            table, count = read_rows(
                self._rows,
                lines,
                self._delimiter,
                final,
                lambda row: place(line + row),
                self.layout,
            )
            length -= sum(map(len, lines[count:]))
        batch = self._assembler.assemble(table)
        drop_bad(batch, table.faults)
        return Taken(batch, length, count)

    def _read_regular(self, text: bytes, length: int, locate: Callable[[int], str]) -> Table | None:
        """The table, if every line is one full row of data."""
        names, delimiter, wanted = self._rows.header.names, self._delimiter, self.layout.used
        if length < _SMALL or not set(wanted) <= set(names) or self._has_asides(text):
            return None
        import pyarrow as pa
        from pyarrow import csv

        quoted = b'"' in text
        if quoted and (delimiter == BLANKS or f'{delimiter} "'.encode() in text):
            return None
        content = (
            _single_blanks(text[:length]) if delimiter == BLANKS else memoryview(text)[:length]
        )
        # Separators at the end of a row make fields that have no name, and must stay empty.
        extra = bytes(content[:_SMALL]).splitlines()[0].count(delimiter.encode()) + 1 - len(names)
        spare = [f"\0{n}" for n in range(extra)] if delimiter and not quoted and extra < 64 else []
        first = names[0] if names[0] not in wanted else None
        included = [*wanted, *spare, *filter(None, [first])]
        try:
            parsed = csv.read_csv(
                pa.py_buffer(content),
                csv.ReadOptions(
                    column_names=names + spare, use_threads=False, block_size=length + 1
                ),
                csv.ParseOptions(delimiter=delimiter or "\x1f", ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(included, pa.binary()),
                    include_columns=included,
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowException:
            return None
        size = parsed.num_rows
        columns = {
            name: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            for name, column in zip(included, parsed.columns, strict=True)
        }
        if quoted and (size != count_lines(text[:length]) or _ends_in_quote(text, length)):
            return None
        if any(columns.pop(name).null_count < size for name in spare) or _has_empty_row(columns):
            return None
        if first and _has_summary(columns.pop(first)):
            return None
        return Table(columns, size, locate)

    def _has_asides(self, text: bytes) -> bool:
        """Whether the text may hold a comment, a header or debris."""
        if text.startswith(b"#") or (b"#" in text and (b"\n#" in text or b"\r#" in text)):
            return True
        if b"\0" in text or b"\x1a" in text or (b"\xef" in text and BOM in text):
            return True
        header = self._rows.header
        if not header.named:
            return False
        # ASCII is the same in every code page, and a name is seldom part of the data.
        parts = (part for name in header.names for part in re.findall(r"[ !#-~]+", name))
        cue = max((p for p in parts if any(p in row for row in header.above)), key=len, default="")
        needle = cue.encode()
        return (
            bool(needle)
            and all(bytes([letter]) in text for letter in set(needle))
            and needle in text
        )


def read_rows(
    gatherer: RowGatherer,
    lines: list[bytes],
    delimiter: str,
    final: bool,
    locate: Callable[[int], str],
    layout: Layout | None = None,
) -> tuple[Table, int]:
    """A table of the layout's columns, or of all, and how many of the lines are in it."""
    rows = list(split_rows([line.rstrip(b"\r\n") for line in lines], delimiter, final))
    numbered = ((r.start, "a quote is not closed" if r.cells is None else r.cells) for r in rows)
    wanted, features = (layout.used, layout.features) if layout else (None, None)
    return gatherer.gather(numbered, locate, wanted, features), rows[-1].end if rows else 0


def _single_blanks(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    for run in (b" " * 8, b"   ", b"  "):
        while run in text:
            text = text.replace(run, b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").replace(b" \r", b"\r").strip(b" ")


def _ends_in_quote(text: bytes, length: int) -> bool:
    start = max(text.rfind(b"\n", 0, length - 2), text.rfind(b"\r", 0, length - 2))
    return text.count(b'"', start + 1, length) % 2 == 1


def _has_empty_row(columns: dict[str, Any]) -> bool:
    if not all(column.null_count for column in columns.values()):
        return False
    empty = True
    for column in columns.values():
        empty = empty & to_mask(column.is_null())
    return bool(empty.any())  # type: ignore[attr-defined]


def _has_summary(column: Any) -> bool:
    """Whether an unread first column has a word such as "Total" among its counts or labels."""
    import pyarrow as pa

    try:
        column[:16].cast("float64")
        column.cast("float64")
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return any(is_statistic([text]) for text in to_words(column)[0] if text)
    return False
