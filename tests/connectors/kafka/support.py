"""Ways to fill a topic, read one, and run the command."""

import json
import subprocess
import sys
import time
import uuid
from collections import defaultdict
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import RetriableError

from examples.sensors import simulate
from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.daemon.registry import open_source

PASSWORD = "tr0ub4dor =&3"
LOGIN = f"sasl.username=alice\nsasl.password={PASSWORD}\n"
#: Only a test that fails waits this long.
PATIENCE = 240


def wait_until(condition, pause=0.05):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)


def unique_topic(broker, partitions=1, **configs):
    name = f"topic-{uuid.uuid4().hex[:8]}"
    broker.create_topic(name, partitions, **configs)
    return name


def pumps(sensors, readings):
    return list(islice(simulate(sensors), sensors * readings))


def numbers(values, key=b"k"):
    return [(key, b"%d" % value) for value in values]


def send(broker, topic, messages, partition=None, timestamp_ms=None, **options):
    with KafkaProducer(bootstrap_servers=broker.address(), linger_ms=20, **options) as producer:
        futures = [
            producer.send(topic, value, key, partition=partition, timestamp_ms=timestamp_ms)
            for key, value in messages
        ]
        producer.flush(PATIENCE)
    assert all(future.succeeded() for future in futures)


def committed_offsets(broker, group):
    with broker.admin() as admin:
        try:
            offsets = admin.list_group_offsets(group)[group]
        except RetriableError:
            return {}
    return {place.partition: at.offset for place, at in offsets.items()}


def by_key(records):
    grouped = defaultdict(list)
    for record in records:
        grouped[record["key"]].append(record)
    return grouped


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def assert_same_records(actual, expected):
    """For each key the same records in the same order, with numbers equal to 1e-6."""
    actual, expected = by_key(actual), by_key(expected)
    assert {key: len(own) for key, own in actual.items()} == {
        key: len(own) for key, own in expected.items()
    }
    for key, own in expected.items():
        for got, wanted in zip(actual[key], own, strict=True):
            if got != wanted:
                inexact = ("probabilities", "anomaly_score", "log_likelihood")
                assert got == wanted | {
                    name: pytest.approx(wanted[name], rel=1e-6, abs=1e-6) for name in inexact
                }


class Output:
    """The committed messages of a topic, as they come."""

    def __init__(self, broker, topic):
        self._consumer = KafkaConsumer(
            bootstrap_servers=broker.address(),
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            max_poll_records=50_000,
            fetch_max_wait_ms=50,
        )
        partitions = self._consumer.partitions_for_topic(topic)
        self._partitions = [TopicPartition(topic, number) for number in partitions]
        self._consumer.assign(self._partitions)
        self.messages = []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._consumer.close()

    def count(self):
        for messages in self._consumer.poll(100).values():
            self.messages += messages
        return len(self.messages)

    def records(self):
        """All of them, up to the topic's present end."""
        self.read_to_end()
        return [json.loads(message.value) for message in self.messages]

    def read_to_end(self):
        ends = self._consumer.end_offsets(self._partitions)

        def at_end():
            self.count()
            return all(self._consumer.position(place) >= end for place, end in ends.items())

        wait_until(at_end, pause=0)


class Reading:
    """What a source has yielded and said so far."""

    def __init__(self, url, position, options):
        self.notices, self.rows, self.bad, self.readings = [], 0, [], []
        self.position = position
        self.source = open_source(url, options, lambda *notice: self.notices.append(notice))
        self._batches = self.source.batches(position)
        self._ended = False

    @property
    def values(self):
        return [reading["value"] for reading in self.readings]

    @property
    def warnings(self):
        return [sentence for level, sentence in self.notices if level == "warning"]

    def until(self, condition):
        wait_until(lambda: self._take() or condition(), pause=0)

    def to_end(self):
        self.until(lambda: self._ended)

    def close(self):
        self.source.close()

    def _take(self):
        batch = next(self._batches, None)
        if batch is None:
            self._ended = True
            return
        self.rows += batch.rows
        self.bad += batch.bad
        self.position = json.loads(json.dumps(batch.position or self.position))
        for row in range(batch.size):
            self.readings.append(
                {name: column[row] for name, column in batch.columns.items()}
                | {
                    "key": batch.keys[0 if batch.key_index is None else batch.key_index[row]],
                    "time": str(batch.times[row].astype("datetime64[ms]")),
                }
                | ({} if batch.offsets is None else {"offset": batch.offsets[row]})
            )


@contextmanager
def following(url, position=None, **options):
    with closing(Reading(url, position, SourceOptions(**options))) as reading:
        reading.until(lambda: True)
        yield reading


def read(url, position=None, **options):
    with following(url, position, follow=False, **options) as reading:
        reading.to_end()
    return reading


class Command:
    """`streamhmm run` in a process of its own."""

    def __init__(self, folder, arguments):
        folder.mkdir()
        self._out, self._err = folder / "stdout", folder / "stderr"
        program = Path(sys.executable).with_name("streamhmm")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [program, "run", *map(str, arguments)], stdout=out, stderr=err, cwd=folder
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def until(self, condition, pause=0.05):
        def met():
            assert self.process.poll() is None, self.stderr
            return condition()

        wait_until(met, pause)

    def finish(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def stop(self, status=0):
        self.process.terminate()
        return self.finish(status)

    def kill(self):
        self.process.kill()
        self.process.wait()
