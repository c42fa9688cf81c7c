"""CSV that a spreadsheet can open safely."""

import re
from dataclasses import asdict, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from .column_text import joined, json_times
from .flat_columns import FlatColumns
from .rows import Rows
from .targets import open_target

#: The starts of a cell that a spreadsheet would take for a formula, quoted or not.
_FORMULA = r"^([\t\r\n]|\s*[=+\-@＝＋－＠])"
#: The codes that a terminal would act on. Tabs and line ends are ordinary in a quoted cell.
_CONTROLS = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"


class CsvSink:
    def __init__(self, path: str, options: SinkOptions, notify: Notify) -> None:
        self._target = open_target(path, options.mark, notify)
        mark = {} if self._target.empty else options.mark
        self._columns = FlatColumns(**mark["header"]) if "header" in mark else None
        #: In a file of stays, the features that have a column.
        self._means: list[str] | None = mark.get("means")
        self._named: bool = self._columns.named if self._columns else mark.get("named", False)
        self._notify: Notify | None = notify
        self._path = path

    def write(self, results: Results) -> None:
        if self._columns is None:
            self._columns = FlatColumns.of(results)
            self._named = self._columns.named
        self._check_names(results.name_index is not None)
        quoted = joined([json_times(results.times, results.zoned)], results.size).cast(pa.string())
        times = pc.if_else(pc.equal(quoted, "null"), None, pc.ascii_trim(quoted, '"'))
        self._write(self._columns.table(results, times))

    def write_rows(self, rows: Rows) -> None:
        if self._means is None:
            self._means, self._named = rows.features(), rows.named
        self._check_names(rows.named)
        self._write(replace(rows, named=self._named).table(self._means))

    def _check_names(self, named: bool) -> None:
        if named and not self._named and self._notify is not None:
            advice = "to get one, move the file away between two runs"
            self._notify("warning", f"{self._path} was begun with no column state_name; {advice}")
            self._notify = None

    def _write(self, table: pa.Table) -> None:
        first = self._target.empty
        table = pa.table(
            [
                _as_text(column) if column.type == pa.string() and name != "time" else column
                for name, column in zip(table.column_names, table.columns, strict=True)
            ],
            names=_as_text(pa.array(table.column_names)).to_pylist(),
        )
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=first))
        self._target.write(text.getvalue().to_pybytes())

    def flush(self) -> Any:
        mark = self._target.flush()
        if mark is not None and self._columns is not None:
            mark["header"] = asdict(self._columns)
        if mark is not None and self._means is not None:
            mark["means"], mark["named"] = self._means, self._named
        return mark

    def close(self) -> None:
        self._target.close()


def _as_text(cells: pa.Array) -> pa.Array:
    """Spell out control codes, and put an apostrophe before whatever would be a formula."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary
    if pc.any(pc.match_substring_regex(texts, _CONTROLS)).as_py():
        texts = pa.array([re.sub(_CONTROLS, _escape, text) for text in texts.to_pylist()])
    return pc.replace_substring_regex(texts, _FORMULA, r"'\1").take(encoded.indices)


def _escape(code: re.Match[str]) -> str:
    """Those that JSON leaves raw get its spelling, so that `other_features` stays valid."""
    return (r"\x%02x" if code[0] < " " else r"\u%04x") % ord(code[0])
