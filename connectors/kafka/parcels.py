"""A faster way into kafka-python's producer.

Its `send` takes several times longer than learning from a reading. Here a partition's records are
put into its queue as whole batches. Sequence numbers, retries and order all stay its business.
This rests on its private parts, so it is used only with the versions that it was tested on.
"""

import time
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

from kafka import TopicPartition
from kafka.producer.future import FutureProduceResult, FutureRecordMetadata
from kafka.producer.producer_batch import ProducerBatch
from kafka.record.memory_records import MemoryRecordsBuilder
from kafka.record.util import encode_varint

#: A key and a value.
Message = tuple[bytes | None, bytes]


class _Parcel(ProducerBatch):
    """A batch with one future, `receipt`, in place of one for each record."""

    def __init__(self, place: TopicPartition, records: list[bytes], config: dict[str, Any]) -> None:
        builder = MemoryRecordsBuilder(2, config["compression_attrs"], config["batch_size"])
        inner, count = builder._builder, len(records)
        inner._buffer += b"".join(records)
        inner._first_timestamp = inner._max_timestamp = time.time_ns() // 10**6
        inner._last_offset, inner._num_records, builder._next_offset = count - 1, count, count
        super().__init__(place, builder)
        del self._record_futures
        self._outcome, self._unsettled = FutureProduceResult(place), 1
        self.receipt = _future(self._outcome, 0)
        self._watched(0)

    def try_append(self, *_: Any, **__: Any) -> None:
        """It is full."""

    @cached_property
    def _record_futures(self) -> list[FutureRecordMetadata]:
        """Asked for only when the batch is split, since the broker found it too large."""
        self._unsettled = self.record_count
        return [self._watched(index) for index in range(self.record_count)]

    def _watched(self, index: int) -> FutureRecordMetadata:
        future = _future(self.produce_future, index)
        return future.add_callback(self._succeed).add_errback(self._fail)

    def _succeed(self, _: object) -> None:
        self._unsettled -= 1
        if not self._unsettled:
            self._outcome.success((-1, -1, None))

    def _fail(self, error: Exception) -> None:
        if not self._outcome.is_done:
            self._outcome.failure(error)


def _future(result: FutureProduceResult, index: int) -> FutureRecordMetadata:
    return FutureRecordMetadata(result, index, -1, None, -1, -1, -1)


def takes_parcels(producer: Any) -> bool:
    queue = producer._accumulator
    return queue.config["message_version"] == 2 and not queue._closed


def send_parcels(
    producer: Any, place: TopicPartition, messages: list[Message]
) -> Iterator[tuple[FutureRecordMetadata, int]]:
    """Queue a batch at a time. Gives each one's future, and how many messages it holds."""
    queue = producer._accumulator
    for records in _batches(messages, producer.config["batch_size"]):
        parcel = _Parcel(place, records, queue.config)
        with queue._tp_lock(place):
            queue._batches[place].append(parcel)
            queue._incomplete.add(parcel)
        producer._sender.wakeup()
        yield parcel.receipt, len(records)


def _batches(messages: list[Message], most_bytes: int) -> Iterator[list[bytes]]:
    """In Kafka's record format 2, with no headers and the batch's timestamp."""
    records: list[bytes] = []
    size = 0
    for key, value in messages:
        named = b"\1" if key is None else _varint(len(key)) + key
        rest = b"%b%b%b\0" % (named, _varint(len(value)), value)
        if records and size + len(rest) > most_bytes:
            yield records
            records, size = [], 0
        offset = _varint(len(records))
        records.append(b"%b\0\0%b%b" % (_varint(2 + len(offset) + len(rest)), offset, rest))
        size += len(records[-1])
    yield records


@lru_cache(maxsize=4096)
def _varint(number: int) -> bytes:
    encode_varint(number, (text := bytearray()).append)
    return bytes(text)
