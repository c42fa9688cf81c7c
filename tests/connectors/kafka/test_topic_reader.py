"""Where reading starts, and what happens when the topic changes under it."""

import sys

import pytest
from kafka import KafkaConsumer, TopicPartition

from streamhmm.connectors.core.errors import RunError
from tests.connectors.kafka.support import (
    committed_offsets,
    following,
    numbers,
    read,
    send,
    wait_until,
)


def recreate(broker, topic):
    with broker.admin() as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics())
    broker.create_topic(topic)


def test_a_position_resumes_just_after_its_batch(broker, new_topic):
    topic = new_topic(partitions=2)
    send(broker, topic, numbers([1, 2], b"a"), partition=0)
    first = read(broker.url(topic))
    send(broker, topic, numbers([3], b"a"), partition=0)
    send(broker, topic, numbers([4], b"b"), partition=1)
    second = read(broker.url(topic), first.position, start="latest")
    assert (first.values, sorted(second.values), second.warnings) == ([1, 2], [3, 4], [])
    assert second.source.identity == first.source.identity
    assert second.source.progress() == (2, 2)


def test_latest_is_pinned_before_any_message_comes(broker, topic):
    send(broker, topic, numbers([1, 2]))
    first = read(broker.url(topic), start="latest")
    send(broker, topic, numbers([3]))
    second = read(broker.url(topic), first.position, start="latest")
    assert (first.values, second.values) == ([], [3])


def test_offsets_are_committed_to_a_group_named_from_the_topic(broker, topic):
    send(broker, topic, numbers(range(5)))
    with following(broker.url(topic)) as reading:
        reading.until(lambda: reading.rows == 5)
        reading.source.commit(reading.position)
        wait_until(lambda: committed_offsets(broker, f"streamhmm-{topic}") == {0: 5})
    assert read(broker.url(topic)).rows == 5


def test_a_group_that_is_in_use_gets_a_warning_and_reading_goes_on(broker, topic):
    send(broker, topic, numbers([1]))
    joining = {"group_id": topic, "auto_offset_reset": "earliest"}
    with KafkaConsumer(topic, bootstrap_servers=broker.address(), **joining) as other:
        # A member that joins before it has seen the topic may be given no partition.
        other.partitions_for_topic(topic)
        wait_until(lambda: other.poll(10_000) or other.group_metadata().member_id)
        with following(broker.url(topic), group=topic) as reading:
            reading.until(lambda: reading.source.commit(reading.position) or reading.warnings)
            reading.until(lambda: reading.values == [1])
    assert ["--group" in warning for warning in reading.warnings] == [True]


def test_expired_offsets_are_reported_as_lost(broker, topic):
    send(broker, topic, numbers(range(3)))
    position = read(broker.url(topic)).position
    send(broker, topic, numbers(range(3, 10)))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 8})
    reading = read(broker.url(topic), position)
    assert reading.values == [8, 9]
    (warning,) = reading.warnings
    assert "offsets 3 to 7 of partition 0" in warning
    assert "5 messages are lost" in warning
    assert read(broker.url(topic)).warnings == []


def test_an_offset_past_the_end_is_reported(broker, topic):
    send(broker, topic, numbers(range(3)))
    position = read(broker.url(topic)).position | {"offsets": {"0": 50}}
    reading = read(broker.url(topic), position)
    assert ["cut back from offset 50 to 3" in warning for warning in reading.warnings] == [True]


def test_a_topic_recreated_between_runs_is_reported_even_if_it_is_longer(broker, topic):
    send(broker, topic, numbers([1, 2]))
    position = read(broker.url(topic)).position
    recreate(broker, topic)
    send(broker, topic, numbers([3, 4, 5]))
    reading = read(broker.url(topic), position)
    assert reading.values == [3, 4, 5]
    assert ["recreated" in warning for warning in reading.warnings] == [True]


def test_a_topic_recreated_during_a_run_is_reported(broker, topic):
    send(broker, topic, numbers([1, 2]))
    with following(broker.url(topic)) as reading:
        reading.until(lambda: reading.values == [1, 2])
        recreate(broker, topic)
        send(broker, topic, numbers([3, 4, 5]))
        reading.until(lambda: len(reading.values) >= 5)
    assert reading.values == [1, 2, 3, 4, 5]
    assert "recreated" in reading.warnings[-1]


def test_an_added_partition_is_read_from_its_start(broker, topic):
    send(broker, topic, numbers([1], b"a"))
    with following(broker.url(topic), start="latest") as reading:
        position = reading.position
        with broker.admin() as admin:
            admin.create_partitions({topic: 2})
            wait_until(lambda: len(admin.describe_topics([topic])[0]["partitions"]) == 2)
        send(broker, topic, numbers([2, 3], b"b"), partition=1)
        reading.until(lambda: reading.values == [2, 3])
    assert read(broker.url(topic), position, start="latest").values == [2, 3]


def test_an_absent_topic_is_named_and_not_made(broker, topic):
    with pytest.raises(RunError, match=r"no topic 'absent'; it has .*topic-"):
        read(broker.url("absent"))
    with broker.admin() as admin:
        assert "absent" not in admin.list_topics()


def test_an_untested_version_of_the_library_reads_the_same(broker, topic, monkeypatch):
    send(broker, topic, [*numbers(range(50)), (None, b"7"), (b"k", None)])
    fast = read(broker.url(topic))
    monkeypatch.setattr("kafka.__version__", "3.1.0")
    monkeypatch.setitem(sys.modules, "streamhmm.connectors.kafka.whole_batches", None)
    plain = read(broker.url(topic))
    assert (plain.readings, plain.bad, plain.position) == (fast.readings, fast.bad, fast.position)
    assert len(plain.readings) == 51
