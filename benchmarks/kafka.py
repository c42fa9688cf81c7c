"""The whole command on a Kafka topic, against a bare loop of `poll` and `json.loads`.

python -m benchmarks.kafka [MESSAGES]
"""

import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from confluent_kafka import Producer

from examples.broker import Broker
from examples.sensors import simulate

STREAMHMM = str(Path(sys.executable).with_name("streamhmm"))
KEYS = 100
PARTITIONS = 6

BARE_LOOP = """
import json, sys
from kafka import KafkaConsumer

consumer = KafkaConsumer(sys.argv[2], bootstrap_servers=sys.argv[1], auto_offset_reset="earliest")
left = int(sys.argv[3])
while left:
    for messages in consumer.poll(1000).values():
        for message in messages:
            json.loads(message.value)
        left -= len(messages)
"""


def fill(
    broker: Broker, topic: str, messages: int, keys: int = KEYS, partitions: int = PARTITIONS
) -> None:
    """Make a topic of two-state readings, with librdkafka, since that takes only seconds."""
    broker.create_topic(topic, partitions)
    producer = Producer(
        {"bootstrap.servers": broker.address(), "enable.idempotence": True, "log_level": 3}
    )
    for count, (key, value) in enumerate(islice(simulate(keys, regimes=2), messages), 1):
        producer.produce(topic, value, key)
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()


def command_seconds(broker: Broker, topic: str, *options: str) -> float:
    """One process with a new checkpoint, from its start to its exit."""
    with tempfile.TemporaryDirectory() as folder:
        run = [STREAMHMM, "run", broker.url(topic), "--no-follow", "--states", "2"]
        return _seconds([*run, "--checkpoint", f"{folder}/state.db", *options])


def warm_up(broker: Broker) -> None:
    """Compile the numerical code, so that no timing includes that."""
    fill(broker, "warm-up", 30_000, keys=2)
    command_seconds(broker, "warm-up")
    command_seconds(broker, "warm-up", "--output", "-")


def measure(messages: int = 2_000_000) -> tuple[float, float]:
    """Seconds for the command and for the bare loop, each a whole process, on the same topic."""
    with Broker() as broker:
        warm_up(broker)
        fill(broker, "sensors", messages)
        bare = [sys.executable, "-c", BARE_LOOP, broker.address(), "sensors", str(messages)]
        return command_seconds(broker, "sensors"), _seconds(bare)


def _seconds(command: list[str]) -> float:
    start = time.perf_counter()
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
    ours, rival = measure(count)
    print(f"{count:,} messages, {KEYS} keys, {PARTITIONS} partitions")
    print(f"streamhmm run, with a checkpoint  {ours:6.1f} s  {count / ours:9,.0f} a second")
    print(f"poll and json.loads               {rival:6.1f} s  {count / rival:9,.0f} a second")
    print(f"ratio of rates                    {rival / ours:6.2f}")
