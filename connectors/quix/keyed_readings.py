"""Readings one by one, in a form that can cross a topic as JSON."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ..core.source import Batch
from ..decode.values.time_columns import NAT
from ..sinks.column_text import time_text


class KeyedReading(NamedTuple):
    key: str | None
    #: Only the features that have a value.
    values: dict[str, float | str]
    #: In nanoseconds.
    time: int | None
    zoned: bool
    #: Of the message that it came in.
    partition: int
    offset: int

    def place(self) -> str:
        return f"partition {self.partition}, offset {self.offset}"

    def time_text(self) -> str | None:
        return None if self.time is None else time_text(self.time, self.zoned)


def split(batch: Batch) -> list[KeyedReading]:
    """The readings of a batch from `MessageDecoder`."""
    assert batch.times is not None
    assert batch.partitions is not None
    assert batch.offsets is not None
    rows: list[dict[str, float | str]] = [{} for _ in range(batch.size)]
    for name, column in batch.columns.items():
        for row, value in zip(rows, column.tolist(), strict=True):
            if value is not None and value == value:
                row[name] = value
    key_index = [0] * batch.size if batch.key_index is None else batch.key_index.tolist()
    zoned = batch.zoned
    return list(
        map(
            KeyedReading,
            map(batch.keys.__getitem__, key_index),
            rows,
            batch.times.tolist(),
            zoned.tolist() if isinstance(zoned, np.ndarray) else [bool(zoned)] * batch.size,
            batch.partitions.tolist(),
            batch.offsets.tolist(),
        )
    )


def join(readings: list[KeyedReading]) -> Batch:
    """Undo `split`, for one reading or more."""
    keys, rows, times, zoned, partitions, offsets = zip(*readings, strict=True)
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    columns = {}
    for name in dict.fromkeys(chain.from_iterable(rows)):
        cells = [row.get(name) for row in rows]
        columns[name] = np.array(cells, object if str in set(map(type, cells)) else float)
    return Batch(
        size=len(readings),
        columns=columns,
        keys=list(numbers),
        key_index=np.array([numbers[key] for key in keys]),
        times=np.array([NAT if time is None else time for time in times]).view("M8[ns]"),
        zoned=np.array(zoned),
        partitions=np.array(partitions),
        offsets=np.array(offsets),
        locate=lambda index: readings[index].place(),
    )
