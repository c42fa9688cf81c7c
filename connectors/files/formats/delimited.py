"""Reads delimited text: full rows with pyarrow, and any other stretch in Python. They agree."""

from collections.abc import Callable
from typing import Any

from ...core.source import Batch, Notify, SourceOptions
from ...decode.roles.assemble import Assembler, drop_bad
from ...decode.roles.layout import Layout
from ...decode.values.cells import CellTable
from ..layout.dialect import Dialect
from ..layout.header import TableHeader
from ..layout.lines import whole_lines
from ..layout.rows import RowGatherer
from ..layout.splitting import split_rows
from .arrow_csv import read_full_rows
from .reader import Taken

#: Less than this is read in Python, sooner than a faster reader is loaded.
SMALL = 1 << 16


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
            "dialect": vars(self.dialect) | {"header": vars(self._rows.header)},
            "layout": self.layout.to_json(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], options: SourceOptions, notify: Notify) -> Any:
        stored = state["dialect"]
        dialect = Dialect(stored["delimiter"], TableHeader(**stored["header"]), stored["skip"])
        return cls(dialect, Layout.from_json(state["layout"]), options, notify)

    def read(self, text: bytes, line: int, final: bool, place: Callable[[int], str]) -> Taken:
        def locate(row: int) -> str:
            return place(line + row)

        length = whole_lines(text, final)
        if line < self._skip:
            above = text[:length].splitlines(keepends=True)[: self._skip - line]
            return Taken(Batch(), sum(map(len, above)), len(above))
        table = self._read_quickly(text, length, locate)
        count = table.size if table else 0
        if table is None:
            lines = text[:length].splitlines(keepends=True)
            table, count = read_rows(self._rows, lines, self._delimiter, final, locate, self.layout)
            length -= sum(map(len, lines[count:]))
        batch = self._assembler.assemble(table)
        if table.faults:
            drop_bad(batch, table.faults)
        return Taken(batch, length, count)

    def _read_quickly(
        self, text: bytes, length: int, locate: Callable[[int], str]
    ) -> CellTable | None:
        header, wanted = self._rows.header, self.layout.used
        if length < SMALL or not wanted or not set(wanted) <= set(header.names):
            return None
        return read_full_rows(text[:length], self._delimiter, header, wanted, locate)


def read_rows(
    gatherer: RowGatherer,
    lines: list[bytes],
    delimiter: str,
    final: bool,
    locate: Callable[[int], str],
    layout: Layout | None = None,
) -> tuple[CellTable, int]:
    """A table of the layout's columns, or of all, and how many of the lines are in it."""
    rows = list(split_rows([line.rstrip(b"\r\n") for line in lines], delimiter, final))
    numbered = ((r.start, "a quote is not closed" if r.cells is None else r.cells) for r in rows)
    wanted, features = (layout.used, layout.features) if layout else (None, None)
    return gatherer.gather(numbered, locate, wanted, features), rows[-1].end if rows else 0
