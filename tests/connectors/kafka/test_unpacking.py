"""Unpacking into columns, against kafka-python's own reading of the same bytes."""

from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder

from streamhmm.connectors.core.errors import RunError
from streamhmm.connectors.kafka.unpacking import unpack
from streamhmm.connectors.kafka.whole_batches import fetch_whole_batches

BLOBS = st.none() | st.binary(max_size=300)
HEADERS = st.lists(st.tuples(st.text(max_size=3), BLOBS), max_size=2)
#: A step in offset, as compaction leaves holes; a timestamp, a key, a value and headers.
MESSAGES = st.lists(
    st.tuples(st.integers(1, 200), st.integers(0, 2**45), BLOBS, BLOBS, HEADERS), min_size=1
)


def batch_of(messages, codec=0):
    builder, offset = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 24), -1
    for step, *fields in messages:
        builder.append(offset := offset + step, *fields)
    return bytes(builder.build())


def unpacked(data, start=0, **options):
    consumer = SimpleNamespace(_fetcher=SimpleNamespace())
    fetch_whole_batches(consumer)
    place, records = TopicPartition("topic", 0), MemoryRecords(data)
    fetched = consumer._fetcher.PartitionRecords(start, place, records, **options).take()
    return [
        row
        for part, _ in unpack(0, fetched, start)
        for row in zip(part.offsets, part.timestamps, part.keys, part.values, strict=True)
    ]


@pytest.mark.slow
@settings(deadline=None)
@given(MESSAGES, st.integers(0, 4), st.integers(0, 400))
def test_columns_hold_what_the_library_reads(messages, codec, start):
    data = batch_of(messages, codec)
    expected = [(r.offset, r.timestamp, r.key, r.value) for r in MemoryRecords(data).next_batch()]
    assert unpacked(data, start) == [row for row in expected if row[0] >= start]


def test_the_old_message_format_is_read():
    builder = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    builder.append(0, 5, b"key", b"value")
    assert unpacked(bytes(builder.build())) == [(0, 5, b"key", b"value")]


def test_a_damaged_batch_is_named():
    data = bytearray(batch_of([(1, 0, b"key", b"value", [])]))
    data[DefaultRecordBatchBuilder.HEADER_STRUCT.size] += 2
    with pytest.raises(RunError, match="offset 0 of partition 0 of 'topic' is damaged"):
        unpacked(bytes(data), check_crcs=False)
