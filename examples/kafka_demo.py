"""Start a local Kafka broker, and watch streamhmm learn the regimes of three simulated pumps.

Half way, the daemon is killed. It resumes from its checkpoint, and misses nothing.
"""

import json
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from kafka import KafkaConsumer

from examples.broker import Broker, BrokerError
from examples.sensors import FLOWS, produce, simulate

STREAMHMM = str(Path(sys.executable).with_name("streamhmm"))
PUMPS = 3
HALF = 9_000
CHANGES_SHOWN = 8
#: A first run compiles the numerical code before its first record.
PATIENCE_MS = 300_000


def main() -> None:
    say("Starting Apache Kafka on 127.0.0.1 (the first time, Maven fetches it)")
    with Broker() as broker, tempfile.TemporaryDirectory() as folder:
        broker.create_topic("sensors", partitions=PUMPS)
        broker.create_topic("regimes")
        source, readings = broker.url("sensors"), simulate(PUMPS)
        run = ["run", source, "--checkpoint", "state.db", "--output", broker.url("regimes")]

        say(f"{PUMPS} pumps send {HALF:,} readings; their true flows are {FLOWS}")
        produce(source, islice(readings, HALF))
        with daemon(run, folder):
            records = read_records(broker, HALF)
            say("The last changes of state in the topic 'regimes':")
            for record in list(changes(records))[-CHANGES_SHOWN:]:
                print(
                    f"  {record['time']}  {record['key']}  flow {record['reading']['flow']:6.2f}"
                    f"  now in state {record['state']}"
                )
        say(f"The daemon is killed with SIGKILL, and {HALF:,} more readings arrive")
        produce(source, islice(readings, HALF))
        with daemon([*run, "--no-follow"], folder) as process:
            if process.wait():
                sys.exit("error: the daemon failed")

        show = [STREAMHMM, "show", "state.db", "--json"]
        stored = json.loads(subprocess.check_output(show, cwd=folder))
        learned = sum(model["n_observations"] for model in stored["models"])
        if learned != 2 * HALF:
            sys.exit(f"error: the checkpoint has learned {learned:,} of {2 * HALF:,} readings")
        say(f"By its checkpoint, each of {learned:,} readings was learned exactly once")


@contextmanager
def daemon(arguments: list[str], folder: str) -> Iterator[subprocess.Popen[bytes]]:
    say(f"$ streamhmm {shlex.join(arguments)}")
    with subprocess.Popen([STREAMHMM, *arguments], cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def read_records(broker: Broker, count: int) -> list[dict]:
    with KafkaConsumer(
        "regimes",
        bootstrap_servers=broker.address(),
        auto_offset_reset="earliest",
        consumer_timeout_ms=PATIENCE_MS,
    ) as consumer:
        return [json.loads(message.value) for message in islice(consumer, count)]


def changes(records: list[dict]) -> Iterator[dict]:
    states: dict[str, int] = {}
    for record in records:
        if states.get(record["key"]) != record["state"]:
            states[record["key"]] = record["state"]
            yield record


def say(sentence: str) -> None:
    print(f"\n{sentence}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except BrokerError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
