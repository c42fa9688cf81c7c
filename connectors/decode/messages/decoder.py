"""From the messages of one partition to a batch of readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.source import Batch, Notify, SourceOptions
from ..values.time_columns import NAT
from .keys import key_name
from .records import RecordDecoder

_LAST_MILLISECOND = np.iinfo(np.int64).max // 1_000_000


@dataclass(frozen=True)
class Messages:
    """Consecutive messages of one partition, in columns."""

    partition: int
    offsets: Sequence[int]
    #: Milliseconds since 1970; negative where a message has none.
    timestamps: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]


class MessageDecoder:
    """Adds to `RecordDecoder` what is Kafka's own: keys, offsets and timestamps."""

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._records = RecordDecoder(options, notify, state)

    def state(self) -> Any:
        return self._records.state()

    def decode(self, messages: Messages) -> Batch:
        def locate(index: int) -> str:
            return f"partition {messages.partition}, offset {messages.offsets[index]}"

        names = {key: key_name(key) for key in set(messages.keys)}
        keys = list(map(names.__getitem__, messages.keys))
        batch, origins = self._records.decode(messages.values, locate, keys)
        batch.partitions = np.full(batch.size, messages.partition)
        batch.offsets = np.array(messages.offsets, dtype=np.int64)[origins]
        _fill_times(batch, np.array(messages.timestamps, dtype=np.int64)[origins])
        return batch


def without_repeats(notify: Notify) -> Notify:
    """For the decoders of several partitions, which mostly have the same things to say."""
    return lru_cache(maxsize=1024)(notify)


def _fill_times(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give Kafka's timestamp to each reading that has no time of its own."""
    known = (milliseconds >= 0) & (milliseconds <= _LAST_MILLISECOND)
    stamps = np.where(known, milliseconds * 1_000_000, NAT).view("M8[ns]")
    if batch.times is None:
        batch.times, batch.zoned = stamps, True
    elif (absent := np.isnat(batch.times)).any():
        batch.times = np.where(absent, stamps, batch.times)
        batch.zoned = absent | batch.zoned
