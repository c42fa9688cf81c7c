"""Parquet files, one batch of rows at a time."""

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from ...core.errors import RunError
from ...core.source import Notify
from ...decode.roles.layout import Layout
from ...decode.roles.profile import Sample
from ...decode.values.cells import CellTable, to_list, to_numpy
from ...decode.values.numerals import EITHER
from ...decode.values.time_columns import NAT
from ..layout.titles import unique_names

_BATCH_ROWS = 1 << 16
_SAMPLE_ROWS = 2000


class ParquetReader:
    def __init__(self, name: str, file: IO[bytes], notify: Notify) -> None:
        from pyarrow import parquet

        self._file = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        self.total = self._file.metadata.num_rows

    def sample(self) -> Sample:
        sample = next(self._file.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        if sample is None:
            raise RunError("The Parquet file has no rows.")
        cells = {name: _sample(_simplified(array)) for name, array in _flat(sample).items()}
        return Sample(CellTable(cells, len(sample), str), EITHER, len(sample) == self.total)

    def tables(self, layout: Layout, start: int) -> Iterator[tuple[CellTable, int]]:
        """From row `start` on, each with the number of rows up to its end."""
        end = 0
        for rows in self._file.iter_batches(_BATCH_ROWS, use_threads=False):
            first, end = max(end, start), end + rows.num_rows
            if first < end:
                arrays = _flat(rows.slice(rows.num_rows - (end - first)))
                columns = {name: _simplified(arrays[name]) for name in layout.used}
                yield CellTable(columns, end - first, partial(_place, first)), end


def _place(before: int, row: int) -> str:
    return f"row {before + row + 1}"


def _flat(rows: Any) -> dict[str, Any]:
    """The columns, with the fields of a struct under dotted names."""
    import pyarrow as pa

    table = pa.Table.from_batches([rows])
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    arrays = (column.combine_chunks() for column in table.columns)
    return dict(zip(unique_names(table.column_names), arrays, strict=True))


def _simplified(array: Any) -> Any:
    """As numbers, nanoseconds or bytes, which is all that the readers of columns know."""
    import pyarrow as pa
    from pyarrow import types

    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if types.is_integer(kind):
        return array
    if types.is_floating(kind) or types.is_decimal(kind):
        return array.cast("float64")
    if types.is_timestamp(kind):
        return array.cast(pa.timestamp("ns", "UTC" if kind.tz else None))
    if types.is_duration(kind):
        ticks = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        counts = to_numpy(array.cast("int64").cast("float64", safe=False), float, np.nan)
        return (counts / ticks).tolist()
    if types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return [None] * len(array)
    textual = types.is_boolean(kind) or types.is_temporal(kind)
    return (array.cast("string") if textual else array).cast("binary")


def _sample(column: Any) -> list[Any]:
    if isinstance(column, list) or not str(column.type).startswith("timestamp"):
        return to_list(column)
    texts = np.datetime_as_string(to_numpy(column, np.int64, NAT).view("datetime64[ns]"))
    return texts.tolist()
