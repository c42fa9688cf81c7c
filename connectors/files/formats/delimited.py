"""Reads delimited text: full rows with pyarrow, and any other stretch in Python. They agree."""

from dataclasses import asdict, replace
from typing import Any

from ...core.source import Batch, Notify, SourceOptions
from ...decode.roles.assemble import Assembler
from ...decode.roles.doubt import TooEarly
from ...decode.roles.layout import Layout
from ...decode.roles.profile import Sample
from ...decode.roles.recognise import choose_layout
from ...decode.values.cells import CellTable
from ...decode.values.numerals import EITHER, POINT
from ..layout.dialect import Dialect, describe, sniff
from ..layout.header import TableHeader
from ..layout.lines import Head, place, whole_lines
from ..layout.rows import RowGatherer, respelled
from ..layout.splitting import NO_DELIMITER, split_rows
from .arrow_csv import read_full_rows

#: Less than this is read in Python, sooner than a faster reader is loaded.
SMALL = 1 << 16
#: A sample has no more, as each is looked at in Python.
_SAMPLE_CELLS = 40_000


class DelimitedReader:
    by_lines = True

    def __init__(self, state: dict[str, Any], options: SourceOptions, notify: Notify) -> None:
        self.layout = Layout.from_json(state["layout"])
        self._assembler = Assembler(self.layout, options, notify)
        self._delimiter, self._skip = state["dialect"]["delimiter"], state["dialect"]["skip"]
        self._rows = RowGatherer(TableHeader(**state["dialect"]["header"]))

    @staticmethod
    def recognise(head: Head, options: SourceOptions, notify: Notify) -> dict[str, Any]:
        def tabulate(lines: list[bytes]) -> CellTable:
            return RowGatherer(dialect.header).gather(split_rows(lines, dialect.delimiter)[0], str)

        def further() -> list[CellTable]:
            return [tabulate(piece.splitlines()[1:-1]) for piece in head.probe()]

        dialect = _dialect(head)
        end = dialect.skip + max(_SAMPLE_CELLS // max(len(dialect.header.names), 8), 100)
        if not (table := tabulate(head.lines[dialect.skip : end])).size:
            raise TooEarly
        mark = POINT if dialect.delimiter in (",", NO_DELIMITER) else EITHER
        sample = Sample(table, mark, head.complete and len(head.lines) <= end, further=further)
        sample.patient = head.patient and len(head.lines) < end
        layout = choose_layout(sample, options, notify)
        if description := describe(dialect, head.lines[:end]):
            notify("note", description)
        return {"dialect": asdict(dialect), "layout": layout.to_json(), "reasons": layout.reasons}

    def next_file(self, head: Head) -> None:
        new, header, self._skip = _dialect(head), self._rows.header, 0
        if new.header.named and header.named:
            self._delimiter, self._skip = new.delimiter, new.skip
            header = replace(new.header, names=respelled(new.header.names, header.names))
        self._rows = RowGatherer(header)

    def state(self) -> dict[str, Any]:
        header = vars(self._rows.header)
        dialect = {"delimiter": self._delimiter, "header": header, "skip": self._skip}
        return {"dialect": dialect, "layout": self.layout.to_json()}

    def read(self, text: bytes, line: int, final: bool) -> tuple[Batch, int, int]:
        def locate(row: int) -> str:
            return place(line + row)

        text, header, wanted = text[: whole_lines(text, final)], self._rows.header, self.layout.used
        quick = len(text) >= SMALL and line >= self._skip and set() < {*wanted} <= {*header.names}
        if quick and (table := read_full_rows(text, self._delimiter, header, wanted, locate)):
            return self._assembler.read(table), len(text), table.size
        lines = text.splitlines(keepends=True)
        if line < self._skip:
            batch, count = Batch(), min(len(lines), self._skip - line)
        else:
            rows, count = split_rows(text.splitlines(), self._delimiter, final)
            table = self._rows.gather(rows, locate, wanted, self.layout.features)
            batch = self._assembler.read(table)
        return batch, sum(map(len, lines[:count])), count


def _dialect(head: Head) -> Dialect:
    if dialect := sniff(head.lines, head.settled):
        return dialect
    raise TooEarly
