"""Parquet. A file can be read only once it is closed, so it cannot be resumed."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from .flat_columns import FlatColumns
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
        self._waiting.append(self._columns.table(results, column))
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
            if self._columns is None:
                pq.write_table(pa.table({"key": pa.nulls(0, pa.string())}), self._file)
