"""Parquet. A file can be read only once it is closed, so it cannot be resumed."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from .flat_columns import FlatColumns
from .rows import Rows
from .targets import writing

#: Larger groups compress better and keep the file's index small, but wait in memory.
_GROUP_ROWS = 1 << 17
#: A slow source gives tiny tables, each with its own overhead; so many are joined into one.
_MOST_TABLES = 256


class ParquetSink:
    def __init__(self, path: str, options: SinkOptions, notify: Notify) -> None:
        self._path = path
        with writing(path):
            self._file = pa.OSFile(path, "wb")
        self._columns: FlatColumns | None = None
        self._means: list[str] | None = None
        self._time = pa.timestamp("ns", "UTC")
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[pa.Table] = []

    def write(self, results: Results) -> None:
        times = results.times
        if self._columns is None:
            self._columns = FlatColumns.of(results)
            if times is not None and not results.zoned[~np.isnat(times)].all():
                self._time = pa.timestamp("ns")
        column = (
            pa.nulls(results.size, self._time) if times is None else pa.array(times, self._time)
        )
        self._add(self._columns.table(results, column))

    def write_rows(self, rows: Rows) -> None:
        if self._means is None:
            self._means = rows.features()
            self._time = pa.timestamp("ns", "UTC" if rows.found[0].zoned else None)
        self._add(rows.table(self._means, self._time))

    def _add(self, table: pa.Table) -> None:
        self._waiting.append(table)
        if sum(map(len, self._waiting)) >= _GROUP_ROWS:
            self.flush()
        elif len(self._waiting) >= _MOST_TABLES:
            self._waiting = [pa.concat_tables(self._waiting).combine_chunks()]

    def flush(self) -> None:
        tables, self._waiting = self._waiting, []
        if tables:
            with writing(self._path):
                if self._writer is None:
                    # Measurements seldom repeat, so looking for repeats in them only costs time.
                    repeating = ["key", "state"]
                    self._writer = pq.ParquetWriter(
                        self._file, tables[0].schema, use_dictionary=repeating
                    )
                self._writer.write_table(pa.concat_tables(tables))

    def close(self) -> None:
        with writing(self._path), self._file:
            try:
                self.flush()
            finally:
                if self._writer is not None:
                    self._writer.is_open = False  # or it would try again when it is collected
                    self._writer.writer.close()
            if self._columns is None and self._means is None:
                pq.write_table(pa.table({"key": pa.nulls(0, pa.string())}), self._file)
