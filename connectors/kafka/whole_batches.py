"""A faster way through kafka-python's fetcher.

kafka-python builds two objects for each message, which costs several times more than learning
from it. Here it is made to hand over each batch as one record instead. Checksums, transactions
and positions all stay its business. This rests on its private parts, so it is used only with the
versions that it was tested on.
"""

from collections.abc import Iterator
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint

from .unpacking import with_schema_ids


class _WholeBatch(DefaultRecordBatch):
    __slots__ = ()

    def __iter__(self) -> Iterator[DefaultRecord]:
        return iter([DefaultRecord(0, self.last_offset, 0, 0, None, [self], [])])

    def __next__(self) -> Any:
        """A transaction's marker, or None where compaction has left only its batch."""
        return super().__next__() if self.records_count else None

    def append_to(self, rows: list[Any], headers: bool) -> int:
        """Append each message's offset, timestamp, key and value. Returns their size in bytes."""
        self._maybe_uncompress()
        data, end = bytes(self._buffer), self._pos
        first_offset, first_time = self.base_offset, self.first_timestamp
        broker_time = self.max_timestamp if self.timestamp_type == self.LOG_APPEND_TIME else None
        for _ in range(self.records_count):
            length, at = decode_varint(data, end)
            end = at + length
            time, at = decode_varint(data, at + 1)
            offset, at = decode_varint(data, at)
            length, at = decode_varint(data, at)
            key = None if length < 0 else data[at : (at := at + length)]
            length, at = decode_varint(data, at)
            value = None if length < 0 else data[at : (at := at + length)]
            if headers and data[at]:
                key, value = with_schema_ids(key, value, _headers(data, at))
            rows += (first_offset + offset, broker_time or first_time + time, key, value)
        if end != len(data):
            raise ValueError("its length is wrong")
        return end


def _headers(data: bytes, at: int) -> Iterator[tuple[str, bytes]]:
    count, at = decode_varint(data, at)
    for _ in range(count):
        length, at = decode_varint(data, at)
        name = data[at : (at := at + length)].decode(errors="replace")
        length, at = decode_varint(data, at)
        yield name, data[at : (at := at + max(length, 0))]


class _WholeBatches:
    def __init__(self, records: Any) -> None:
        self._records = records

    def next_batch(self) -> Any:
        batch = self._records.next_batch()
        if type(batch) is DefaultRecordBatch:
            batch.__class__ = _WholeBatch
        return batch


def fetch_whole_batches(consumer: Any) -> None:
    """From now on, what `consumer.poll` returns is for `unpack`."""

    def build(offset: int, partition: Any, records: Any, **options: Any) -> Any:
        return Fetcher.PartitionRecords(offset, partition, _WholeBatches(records), **options)

    consumer._fetcher.PartitionRecords = build
