"""The whole command on a Kafka topic, against a bare kafka-python loop that does the same job.

    python -m benchmarks.kafka

Each side is a process, timed from start to exit, that parses every message and writes a record for
it. The command also learns, and keeps a checkpoint.
"""

import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import Producer

from examples.broker import Broker
from examples.sensors import simulate

from . import write_bytecode

STREAMHMM = str(Path(sys.executable).with_name("streamhmm"))
OUTPUT = "regimes"


class Shape(NamedTuple):
    keys: int
    #: For each key.
    readings: int
    partitions: int

    @property
    def messages(self) -> int:
        return self.keys * self.readings


#: A backlog, in which a batch holds many readings of each key.
CATCHING_UP = Shape(100, 3_000, 6)
#: As in a live fleet, a batch holds about one reading of each key.
SPREAD_THIN = Shape(20_000, 5, 1)

BARE_LOOP = """
import json, sys
from kafka import KafkaConsumer, KafkaProducer

server, topic, left, target = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
consumer = KafkaConsumer(topic, bootstrap_servers=server, auto_offset_reset="earliest")
to_file = target.endswith(".jsonl")
out = open(target, "wb") if to_file else KafkaProducer(
    bootstrap_servers=server, batch_size=1 << 16, linger_ms=20)
while left:
    for messages in consumer.poll(1000).values():
        for message in messages:
            record = json.dumps({
                "key": message.key.decode(), "time": message.timestamp,
                "reading": json.loads(message.value), "state": 0,
                "partition": message.partition, "offset": message.offset}).encode()
            out.write(record + b"\\n") if to_file else out.send(target, record, message.key)
        left -= len(messages)
out.close()
"""


def fill(broker: Broker, shape: Shape) -> str:
    """Make a topic of two-state readings, with librdkafka, since that takes only seconds."""
    topic = f"sensors-{time.monotonic_ns()}"
    broker.create_topic(topic, shape.partitions)
    producer = Producer(
        {"bootstrap.servers": broker.address(), "enable.idempotence": True, "log_level": 3}
    )
    messages = islice(simulate(shape.keys, regimes=2), shape.messages)
    for count, (key, value) in enumerate(messages, 1):
        producer.produce(topic, value, key)
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()
    return topic


def command_seconds(broker: Broker, topic: str, output: str) -> float:
    options = ["--no-follow", "--states", "2", "--checkpoint", "state.db", "--output", output]
    return _seconds([STREAMHMM, "run", broker.url(topic), *options])


def warm_up(broker: Broker) -> None:
    """Make the output's topic, and compile the code, so that no timing includes that."""
    write_bytecode()
    broker.create_topic(OUTPUT, CATCHING_UP.partitions)
    command_seconds(broker, fill(broker, Shape(2, 10_000, 1)), broker.url(OUTPUT))


def main() -> None:
    with Broker() as broker:
        warm_up(broker)
        for name, shape, target in (
            ("catching up, to a file", CATCHING_UP, "out.jsonl"),
            ("catching up, to a topic", CATCHING_UP, OUTPUT),
            ("spread thin, to a topic", SPREAD_THIN, OUTPUT),
        ):
            topic, count = fill(broker, shape), shape.messages
            ours = command_seconds(
                broker, topic, broker.url(OUTPUT) if target == OUTPUT else target
            )
            bare = [BARE_LOOP, broker.address(), topic, str(count), target]
            theirs = _seconds([sys.executable, "-c", *bare])
            print(
                f"{name}, {shape.keys:,} keys of {shape.readings:,}: {count / ours:,.0f} messages "
                f"a second against {count / theirs:,.0f} in a bare loop, {theirs / ours:.2f}×",
                flush=True,
            )


def _seconds(command: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start


if __name__ == "__main__":
    main()
