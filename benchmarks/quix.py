"""Quix workers against a trivial stateful Quix step.

    python -m benchmarks.quix [catching_up] [spread_thin]

Every rival reads the same topic and writes a message for each reading. A rate runs from the first
offset that the group commits to the last, so it leaves out starting up and joining the group.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from kafka.errors import RetriableError

from benchmarks.kafka import CATCHING_UP, OUTPUT, SPREAD_THIN, STREAMHMM, Shape, fill, warm_up
from examples.broker import Broker

PATIENCE_SECONDS = 900
QUIX = "--engine", "quix"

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

sdf = track_dataframe(sdf, states=2, {options})
"""


class Drained(NamedTuple):
    rate: float
    #: Messages for each second of the processes' own processor time.
    core_rate: float
    #: Bytes that the first process held at the end.
    memory: int
    disk: int


def application(broker: Broker, topic: str, step: str) -> Callable[[str], list[str]]:
    program = APPLICATION.format(step=step)
    return lambda group: [sys.executable, "-c", program, broker.address(), topic, group]


def worker(broker: Broker, topic: str, *options: str) -> Callable[[str], list[str]]:
    run = [STREAMHMM, "run", broker.url(topic), "--states", "2", "--output", broker.url(OUTPUT)]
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
                first = done, time.monotonic(), _processor_seconds(processes)
        rate = (done - first[0]) / (time.monotonic() - first[1] or math.inf)
        core_rate = (done - first[0]) / (_processor_seconds(processes) - first[2] or math.inf)
        return Drained(
            rate, core_rate, _resident_bytes(processes[0].pid), _folder_bytes(folders[0])
        )


def catching_up(broker: Broker) -> None:
    _print_rates(broker, CATCHING_UP)


def spread_thin(broker: Broker) -> None:
    _print_rates(broker, SPREAD_THIN)


def _print_rates(broker: Broker, shape: Shape) -> None:
    topic = fill(broker, shape)
    print(f"{shape.keys:,} keys of {shape.readings:,} readings, {os.cpu_count()} cores")
    trivial = drain(broker, topic, shape.messages, application(broker, topic, TRIVIAL))

    def show(name: str, run: Drained) -> None:
        print(
            f"{name:30}{run.rate:8,.0f} a second, {run.rate / trivial.rate:.2f}×; "
            f"{run.core_rate:8,.0f} on a core, {run.core_rate / trivial.core_rate:.2f}×",
            flush=True,
        )

    show("a trivial stateful Quix step", trivial)
    command = worker(broker, topic, *QUIX)
    show("one worker", drain(broker, topic, shape.messages, command))
    if shape.partitions > 1:
        show("two workers", drain(broker, topic, shape.messages, command, copies=2))
    for name, options, messages in (
        ("track_dataframe", "", shape.messages),
        ("track_dataframe, hold=1", "hold=1", shape.messages // 10),
    ):
        tracked = application(broker, topic, TRACKED.format(options=options))
        show(name, drain(broker, topic, messages, tracked))


def _processor_seconds(processes: list[subprocess.Popen[bytes]]) -> float:
    """Of all their threads, on Linux."""
    stats = (Path(f"/proc/{one.pid}/stat").read_text().rpartition(")")[2] for one in processes)
    ticks = sum(int(field) for stat in stats for field in stat.split()[11:13])
    return ticks / os.sysconf("SC_CLK_TCK")


def _resident_bytes(pid: int) -> int:
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))


def _folder_bytes(folder: str) -> int:
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


PARTS = {part.__name__: part for part in (catching_up, spread_thin)}

if __name__ == "__main__":
    with Broker() as local:
        warm_up(local)
        for chosen in sys.argv[1:] or PARTS:
            PARTS[chosen](local)
