"""Lists and patterns of topics."""

import uuid

from streamhmm.connectors.kafka import topics
from tests.connectors.kafka.support import (
    Output,
    assert_same_records,
    committed_offsets,
    following,
    numbers,
    read,
    read_lines,
    send,
    wait_until,
)


def pairs(reading):
    return sorted((one["key"], one["value"]) for one in reading.readings)


def test_a_list_gives_each_topic_its_own_keys(broker, new_topic, command):
    a, b = sorted([new_topic(), new_topic(partitions=2)])
    send(broker, a, [*numbers([1]), (b"k", b"{")])
    send(broker, b, numbers([2]) + numbers([3], None), partition=0)
    first = read(broker.url(f"{a},{b}"))
    assert pairs(first) == [(f"{a}/k", 1), (b, 3), (f"{b}/k", 2)]
    assert first.bad[0].where == f"topic {a}, partition 0, offset 1"
    send(broker, a, numbers([4]))
    second = read(broker.url(f"{b},{a}"), first.position)
    assert (pairs(second), second.source.identity) == ([(f"{a}/k", 4)], first.source.identity)
    assert "no topic 'absent'" in command("run", broker.url(f"{a},absent")).error(1)
    outcome = command("run", broker.url("topic-.*"), "--output", broker.url(b))
    assert "same topic" in outcome.error(2)


def test_a_topic_that_is_read_later_does_not_seem_silent(broker, new_topic, command, tmp_path):
    names, events = [new_topic(), new_topic()], tmp_path / "events.jsonl"
    run = ["run", broker.url(",".join(names)), "--no-follow", "--events", events]
    for topic, first, end in [(names[0], 0, 20), (names[1], 0, 100), (names[0], 20, 100)]:
        times = range(1_700_000_000 + 60 * first, 1_700_000_000 + 60 * end, 60)
        send(broker, topic, [(b"k", b'{"time": %d, "flow": %d}' % (t, t % 7)) for t in times])
        assert command(*run, "--checkpoint", tmp_path / "state.db").status == 0
    assert not [one for one in read_lines(events) if one["kind"] in ("silent", "resumed")]


def test_a_pattern_finds_topics_that_are_made_later(broker, monkeypatch):
    monkeypatch.setattr(topics, "_SEARCH_SECONDS", 0.2)
    plant = uuid.uuid4().hex[:8]

    def make(name, value):
        broker.create_topic(name)
        send(broker, name, numbers([value]))

    with following(broker.url(f"{plant}.*"), start="latest", group=plant) as first:
        make(f"{plant}.a", 1)
        first.until(lambda: first.rows == 1)
        make(f"not-{plant}.b", 2)
        make(f"{plant}.b", 3)
        first.until(lambda: first.rows == 2)
        with broker.admin() as admin:
            admin.delete_topics([f"{plant}.a"])
        first.until(lambda: any("is gone" in one for one in first.warnings))
        send(broker, f"{plant}.b", numbers([4]))
        first.until(lambda: first.rows == 3)
        first.source.commit(first.position)
        wait_until(lambda: committed_offsets(broker, plant) == {0: 2})
    assert pairs(first) == [(f"{plant}.a/k", 1), (f"{plant}.b/k", 3), (f"{plant}.b/k", 4)]
    make(f"{plant}.c", 5)
    second = read(broker.url(f"{plant}.*"), first.position, start="latest")
    assert pairs(second) == [(f"{plant}.c/k", 5)]


def test_a_quix_worker_writes_the_same_records(broker, topic, start, command, tmp_path):
    plant = uuid.uuid4().hex[:8]
    source = broker.url(f"{plant}.*")

    def make(name):
        broker.create_topic(f"{plant}.{name}")
        send(broker, f"{plant}.{name}", numbers([1, 5, 2]) + numbers([3, 4], None))

    make("a")
    worker = start(source, "--engine", "quix", "--output", broker.url(topic))
    with Output(broker, topic) as written:
        worker.until(lambda: written.count() >= 5, pause=0)
        make("b")
        worker.until(lambda: written.count() >= 10, pause=0)
        assert "the new topic" in worker.stop().stderr
        assert command("run", source, "--no-follow", "--output", tmp_path / "out.jsonl").status == 0
        assert_same_records(written.records(), read_lines(tmp_path / "out.jsonl"))
