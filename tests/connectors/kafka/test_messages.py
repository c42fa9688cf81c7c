"""What a topic's messages may hold."""

import struct

import pytest
from kafka import KafkaProducer

from tests.connectors.kafka.support import following, numbers, read, send

CONFLUENT = b"\x00\x00\x00\x00\x07"
DOUBLE = struct.pack("<d", 21.5)


def test_a_tombstone_is_skipped_and_counted(broker, topic):
    send(broker, topic, [(b"k", b"1"), (b"k", None), (b"k", b""), (b"k", b"2")])
    reading = read(broker.url(topic))
    assert (reading.rows, reading.values) == (4, [1, 2])
    assert [(bad.where, bad.index) for bad in reading.bad] == [
        ("partition 0, offset 1", 1),
        ("partition 0, offset 2", 1),
    ]
    assert "tombstone" in reading.bad[0].reason


def test_a_topic_of_tombstones_alone_gives_no_reading(broker, topic):
    send(broker, topic, [(b"k", None)] * 3)
    reading = read(broker.url(topic))
    assert (reading.rows, len(reading.bad), reading.readings) == (3, 3, [])


def test_every_key_gets_a_name_of_its_own(broker, topic):
    keys = [None, b"\xff\xfe", b"hex:fffe", "kühler".encode(), b"", struct.pack(">i", 7), None]
    send(broker, topic, [(key, b"1") for key in keys])
    names = [reading["key"] for reading in read(broker.url(topic)).readings]
    assert names == [None, "hex:fffe", "hex:6865783a66666665", "kühler", "", "hex:00000007", None]


def test_bad_json_is_skipped_with_its_place_and_a_quoted_number_is_a_number(broker, topic):
    values = [b'{"value": 1}', b'{"value": ', b"[[1], [2]]", b'{"value": "21.5"}', b'"22.5"']
    send(broker, topic, [(b"k", value) for value in values])
    reading = read(broker.url(topic))
    assert reading.values == [1, 21.5, 22.5]
    assert [entry["offset"] for entry in reading.readings] == [0, 3, 4]
    assert [bad.where for bad in reading.bad] == ["partition 0, offset 1", "partition 0, offset 2"]


def test_json_is_read_behind_confluents_header(broker, topic):
    send(broker, topic, [(b"k", CONFLUENT + b'{"value": 3}'), (b"k", CONFLUENT + b"4.5")])
    assert read(broker.url(topic)).values == [3, 4.5]


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (CONFLUENT + b"\x0cpump-1" + DOUBLE, "is Avro"),
        (CONFLUENT + b"2", "is Avro"),
        (CONFLUENT + b"\x00\x09" + DOUBLE, "is Protobuf"),
        (b"Obj\x01\x04\x14avro.codec", "is Avro"),
        (b"\xc3\x01" + bytes(8) + DOUBLE, "is Avro"),
        (b"\x0a\x06pump-1\x11" + DOUBLE, "perhaps Protobuf"),
    ],
)
def test_a_binary_format_is_named(broker, topic, value, named):
    send(broker, topic, [(b"k", value), (b"k", b"1")])
    reading = read(broker.url(topic))
    assert reading.values == [1]
    assert [named in bad.reason for bad in reading.bad] == [True]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_are_read(broker, topic, codec):
    send(broker, topic, numbers(range(500)), compression_type=codec)
    assert read(broker.url(topic)).values == list(range(500))


def test_an_aborted_transaction_is_never_read_and_the_run_still_ends(broker, topic):
    with KafkaProducer(bootstrap_servers=broker.address(), transactional_id=topic) as producer:
        producer.init_transactions()
        for value, commit in ((b"1", True), (b"666", False), (b"2", True), (b"667", False)):
            producer.begin_transaction()
            producer.send(topic, value, b"k").get(60)
            (producer.commit_transaction if commit else producer.abort_transaction)()
        with following(broker.url(topic)) as live:
            live.until(lambda: live.position["offsets"] == {"0": 8})
        assert live.values == [1, 2]
        producer.begin_transaction()
        producer.send(topic, b"668", b"k").get(60)
        assert read(broker.url(topic)).values == [1, 2]
        producer.abort_transaction()


def test_a_key_on_two_partitions_gets_one_warning(broker, new_topic):
    topic = new_topic(partitions=3)
    for partition in range(3):
        send(broker, topic, numbers([1, 2], b"a") + numbers([3], b"b"), partition)
    reading = read(broker.url(topic))
    assert len(reading.values) == 9
    assert ["only within a partition" in warning for warning in reading.warnings] == [True]


def test_kafkas_timestamp_stands_in_for_a_missing_time(broker, new_topic):
    topic = new_topic(retention_ms="-1")
    values = [b'{"time": "2024-03-01T10:00:00Z", "value": 1}', b'{"value": 2}']
    send(broker, topic, [(b"k", value) for value in values], timestamp_ms=1_700_000_000_123)
    times = [reading["time"] for reading in read(broker.url(topic)).readings]
    assert times == ["2024-03-01T10:00:00.000", "2023-11-14T22:13:20.123"]


def test_a_field_takes_the_place_of_the_message_key(broker, topic):
    send(broker, topic, [(b"k", b'{"site": {"id": "north"}, "pump": {"flow": 7}}')])
    (reading,) = read(broker.url(topic), key=("site.id",)).readings
    assert (reading["key"], reading["pump.flow"]) == ("north", 7)


def test_messages_that_are_held_back_are_read_at_the_end_and_after_a_restart(broker, new_topic):
    topic = new_topic(partitions=2)
    for partition, device in enumerate("ab"):
        value = b'{"device": "%b", "value": 1.5}' % device.encode()
        send(broker, topic, [(b"gw", value)], partition)
    with following(broker.url(topic)) as live:
        live.until(lambda: live.position["offsets"] == {"0": 1, "1": 1})
    assert live.readings == []
    for position in (None, live.position):
        keys = [reading["key"] for reading in read(broker.url(topic), position).readings]
        assert sorted(keys) == ["gw,device=a", "gw,device=b"]


def test_line_protocol_may_hold_several_readings_a_message(broker, topic):
    lines = b"cpu,host=a load=1 1700000000000000000\ncpu,host=b load=2 1700000000000000000\n"
    send(broker, topic, [(None, lines)])
    readings = read(broker.url(topic)).readings
    assert [(entry["key"], entry["load"], entry["offset"]) for entry in readings] == [
        ("cpu,host=a", 1, 0),
        ("cpu,host=b", 2, 0),
    ]


def test_a_topic_that_stamps_its_messages_gives_the_brokers_time(broker, new_topic):
    topic = new_topic(message_timestamp_type="LogAppendTime")
    send(broker, topic, numbers([1]), timestamp_ms=1_000)
    assert read(broker.url(topic)).readings[0]["time"] > "2020"
