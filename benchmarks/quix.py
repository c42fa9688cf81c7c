"""Quix workers against a trivial stateful Quix step, and beside the single process.

    python -m benchmarks.quix [MESSAGES]

Every rival reads the same topic and writes a message for each reading. A rate runs from the first
offset that the group commits to the last, so it leaves out starting up and joining the group.
"""

import gc
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kafka.errors import RetriableError

from benchmarks.kafka import KEYS, PARTITIONS, STREAMHMM, command_seconds, fill, warm_up
from examples.broker import Broker
from examples.sensors import simulate
from streamhmm import HMM, storage

PATIENCE_SECONDS = 900
#: Keys, and the readings of each.
SPREAD = (20_000, 10)
#: Enough keys that the engine's buffers do not swamp their size.
SIZED = (3_000, 300)
SETTLED_READINGS = 20_000

APPLICATION = """
import sys
from quixstreams import Application

app = Application(sys.argv[1], consumer_group=sys.argv[3], auto_offset_reset="earliest",
                  processing_guarantee="exactly-once", commit_interval=0.5, loglevel="ERROR")
sdf = app.dataframe(app.topic(sys.argv[2]))
{step}
sdf.to_topic(app.topic("regimes"))
app.run()
"""
TRIVIAL = """
def count(value, state):
    seen = state.get("seen", 0) + 1
    state.set("seen", seen)
    return {**value, "seen": seen}

sdf = sdf.apply(count, stateful=True)
"""
TRACKED = """
from streamhmm.connectors import track_dataframe

sdf = track_dataframe(sdf, states=2)
"""


class Drained(NamedTuple):
    rate: float
    #: Bytes that the first process held at the end.
    memory: int
    disk: int


def application(broker: Broker, topic: str, step: str) -> Callable[[str], list[str]]:
    program = APPLICATION.format(step=step)
    return lambda group: [sys.executable, "-c", program, broker.address(), topic, group]


def worker(broker: Broker, topic: str, *options: str) -> Callable[[str], list[str]]:
    run = [STREAMHMM, "run", broker.url(topic), "--states", "2", "--output", broker.url("regimes")]
    return lambda group: [*run, "--group", group, *options]


def drain(
    broker: Broker, topic: str, messages: int, command: Callable[[str], list[str]], copies: int = 1
) -> Drained:
    """Run some copies of a command, in a new group, until they have read the topic."""
    group = f"group-{time.monotonic_ns()}"
    with ExitStack() as stack:
        admin = stack.enter_context(broker.admin())
        folders = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in range(copies)]
        processes = []
        for folder in folders:
            quiet = subprocess.DEVNULL
            processes.append(
                subprocess.Popen(command(group), cwd=folder, stdout=quiet, stderr=quiet)
            )
            stack.enter_context(processes[-1])
            stack.callback(processes[-1].terminate)
        first, done, deadline = None, 0, time.monotonic() + PATIENCE_SECONDS
        while done < messages:
            if time.monotonic() > deadline or any(p.poll() is not None for p in processes):
                sys.exit(f"this did not read the whole topic: {command(group)}")
            time.sleep(0.1)
            with suppress(RetriableError):
                offsets = admin.list_group_offsets(group)[group]
                done = sum(at.offset for place, at in offsets.items() if place.topic == topic)
            if done and first is None:
                first = done, time.monotonic()
        rate = (done - first[0]) / (time.monotonic() - first[1] or math.inf)
        return Drained(rate, _resident_bytes(processes[0].pid), _folder_bytes(folders[0]))


def print_rates(broker: Broker, messages: int) -> None:
    fill(broker, "sensors", messages)
    fill(broker, "fewer", messages // 10)
    quix = worker(broker, "sensors", "--engine", "quix")
    single = command_seconds(broker, "sensors", "--output", broker.url("regimes"))
    trivial = drain(broker, "sensors", messages, application(broker, "sensors", TRIVIAL)).rate
    print(f"{messages:,} messages, {KEYS} keys, {PARTITIONS} partitions, {os.cpu_count()} cores")
    for name, rate in {
        "a trivial stateful Quix step": trivial,
        "one worker": drain(broker, "sensors", messages, quix).rate,
        "two workers": drain(broker, "sensors", messages, quix, copies=2).rate,
        "track_dataframe": drain(
            broker, "fewer", messages // 10, application(broker, "fewer", TRACKED)
        ).rate,
        "single process, start to exit": messages / single,
    }.items():
        print(f"{name:32}{rate:9,.0f} a second  {rate / trivial:5.2f} of the trivial step")


def print_keys(broker: Broker) -> None:
    """The rate where, as in a live fleet, a batch holds about one reading a key; and key sizes."""
    shapes = {"spread": SPREAD, "one": (1, SIZED[1]), "sized": SIZED}
    for topic, (keys, readings) in shapes.items():
        fill(broker, topic, keys * readings, keys, partitions=1)
    print("Rate with {:,} keys of {} readings; bytes a key with {:,} of {}".format(*SPREAD, *SIZED))
    engines = {"single process": ("--checkpoint", "state.db"), "one worker": ("--engine", "quix")}
    for name, options in engines.items():
        spread, one, sized = (
            drain(broker, topic, keys * readings, worker(broker, topic, *options))
            for topic, (keys, readings) in shapes.items()
        )
        memory, disk = (sized.memory - one.memory) / SIZED[0], (sized.disk - one.disk) / SIZED[0]
        print(
            f"{name:32}{spread.rate:9,.0f} a second {memory:9,.0f} in memory {disk:9,.0f} on disk"
        )


def print_model_size() -> None:
    flows = [json.loads(value)["flow"] for _, value in islice(simulate(1, 2), SETTLED_READINGS)]
    HMM(2).track_many(flows)
    tracemalloc.start()
    models = [HMM(2) for _ in range(10)]
    for model in models:
        model.track_many(flows)
    gc.collect()
    memory, stored = tracemalloc.get_traced_memory()[0] / len(models), storage.dumps(models[0])
    tracemalloc.stop()
    print(f"A model of {SETTLED_READINGS:,} readings: {memory:,.0f} bytes, {len(stored):,} stored")


def _resident_bytes(pid: int) -> int:
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))


def _folder_bytes(folder: str) -> int:
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


if __name__ == "__main__":
    with Broker() as local:
        warm_up(local)
        local.create_topic("regimes", PARTITIONS)
        print_rates(local, int(sys.argv[1]) if len(sys.argv) > 1 else 500_000)
        print_keys(local)
    print_model_size()
