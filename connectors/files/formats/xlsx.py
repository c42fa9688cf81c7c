"""Excel workbooks: the first sheet that holds a table, a row at a time."""

import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any
from zipfile import ZipFile

from ...core.errors import RunError
from ...core.source import Notify
from ...decode.roles.layout import Layout
from ...decode.roles.names import listing
from ...decode.roles.profile import Sample
from ...decode.values.cells import CellTable, quote
from ...decode.values.numerals import EITHER, is_number
from ..layout.header import TableHeader, find_header
from ..layout.rows import RowGatherer

#: Few enough that the run hears from a workbook, which is slow to read, several times a second.
_BATCH_ROWS = 2000
#: A sheet shrinks some ten times. Much more that shrinks far more is filler, which fills memory.
_RATIO, _SWOLLEN = 100, 32 << 20


class WorkbookReader:
    total = 0

    def __init__(self, name: str, file: IO[bytes], notify: Notify) -> None:
        from openpyxl import load_workbook

        parts = ZipFile(file).infolist()
        members = [part.filename for part in parts]
        if "mimetype" in members and "content.xml" in members:
            raise RunError(f"{name} is an OpenDocument file; save it as .xlsx or CSV.")
        if "[Content_Types].xml" not in members:
            raise RunError(f"{name} is a ZIP archive of {listing(members, 3)}; unpack it first.")
        if sum(p.file_size for p in parts if p.file_size > _RATIO * p.compress_size) > _SWOLLEN:
            raise RunError(
                f"{name} unpacks to {sum(part.file_size for part in parts) >> 20:,} MB, in parts "
                f"that pass the limit of {_RATIO} times their packed size."
            )
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        samples = {sheet: list(islice(_rows(sheet), _BATCH_ROWS)) for sheet in sheets[:20]}
        # A cover sheet has a few numbers at most; of the sheets with many, the first is meant.
        counts = {s: sum(any(map(is_number, row)) for row in rows) for s, rows in samples.items()}
        enough = max(counts.values(), default=0) / 4
        self._sheet: Any = next((s for s in counts if counts[s] >= enough and samples[s]), None)
        sample = samples.get(self._sheet, [])
        # A sheet stores no empty cells at the end of a row.
        self._width = max(map(len, sample), default=0)
        self._sample = list(map(self._padded, sample))
        header = find_header(self._sample, complete=True)
        if header is None or header.skip >= len(sample):
            raise RunError("The workbook has no rows of data.")
        self._header: TableHeader = header
        if len(sheets) > 1 and self._sheet:
            notify("note", f"Of the workbook's sheets, {quote(self._sheet.title)} is read.")

    def sample(self) -> Sample:
        table = RowGatherer(self._header).gather(enumerate(self._sample[self._header.skip :]), str)
        return Sample(table, EITHER, len(self._sample) < _BATCH_ROWS)

    def tables(self, layout: Layout, start: int) -> Iterator[tuple[CellTable, int]]:
        """From row `start` on, each with the number of rows up to its end."""
        gatherer = RowGatherer(self._header)
        rows = islice(enumerate(map(self._padded, _rows(self._sheet)), 1), self._header.skip, None)
        # Rows that an earlier run read are gathered again, since one of them may be a new header.
        done = islice(rows, max(0, start - self._header.skip))
        while some := list(islice(done, _BATCH_ROWS)):
            gatherer.gather(some, str, [])
        while some := list(islice(rows, _BATCH_ROWS)):
            yield gatherer.gather(some, "row {}".format, layout.used, layout.features), some[-1][0]

    def _padded(self, row: list[str]) -> list[str]:
        return row + [""] * max(self._width - len(row), not row)


def _rows(sheet: Any) -> Iterator[list[str]]:
    # The stored dimensions are often wrong.
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.date().isoformat() if cell.time() == time() else cell.isoformat()
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        # 1.234 could be read as thousands beside text with decimal commas, and 1.2340 cannot.
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if cell is None else str(cell)
