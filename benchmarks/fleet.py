"""Many keys, with default options and two regimes each: `python -m benchmarks.fleet [PART...]`.

The rival is a dict of river's `KMeans(2)`, which predicts and learns each reading. Against the
command, it also reads the same CSV file and writes a JSON line for each reading.
"""

import collections
import os
import subprocess
import sys
import tempfile
import tracemalloc
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from river import cluster

from streamhmm import Fleet
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon.checkpoint import Checkpoint, RunState
from streamhmm.connectors.daemon.journal import Journal
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions

from . import write_bytecode
from .memory import write_readings
from .speed import COMMAND, hardware, timed

WARM = 9216
OURS = COMMAND, "run", "in.csv", "--key=sensor", "--output=out.jsonl", "--checkpoint=state.db"
KMEANS = """
import collections, csv, json
from river import cluster

models = collections.defaultdict(lambda: cluster.KMeans(2, seed=0))
with open("in.csv") as source, open("out.jsonl", "w") as output:
    for row in csv.DictReader(source):
        key, reading = row["sensor"], {"value": float(row["value"])}
        state = models[key].predict_one(reading)
        models[key].learn_one(reading)
        output.write(json.dumps({"key": key, "reading": reading, "state": state}) + "\\n")
"""


def sensors(keys: int, each: int) -> tuple[list[str], np.ndarray]:
    """Names, and readings as time × keys."""
    random = np.random.default_rng(0)
    regimes = np.cumsum(random.random((each, keys)) < 0.05, axis=0, dtype=np.uint8) % 2
    return [f"sensor-{k}" for k in range(keys)], random.normal(10 * regimes)


def _process(keys: int, each: int, *command: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        write_readings(Path(folder, "in.csv"), keys, each)
        child = partial(subprocess.Popen, command, cwd=folder, stdout=subprocess.DEVNULL)
        seconds, (_, status, usage) = timed(lambda: os.wait4(child().pid, 0))
    if status:
        raise SystemExit("the run failed")
    return seconds, usage.ru_maxrss / 1e3


def command() -> None:
    _process(2, 10_000, *OURS)  # compiles
    for keys, each in (4000, 300), (100, 12_000):
        ours, theirs = (_process(keys, each, *c)[0] for c in (OURS, (sys.executable, "-c", KMEANS)))
        print(
            f"{keys:,} keys of {each:,}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.2f}×"
        )


def young() -> None:
    _process(2, 100, *OURS)
    print("100,000 keys of 20: {:.0f} s, {:.0f} MB".format(*_process(100_000, 20, *OURS)))


def live() -> None:
    """Warm keys, and one reading of each in a call. It spans a block, so learning is counted."""
    names, readings = sensors(1000, WARM + 1024)
    fleet, rivals = Fleet(), collections.defaultdict(lambda: cluster.KMeans(2, seed=0))
    fleet.learn_many(names * WARM, readings[:WARM].ravel())
    ours = theirs = 0.0

    def rival(values: list[float]) -> None:
        for name, value in zip(names, values, strict=True):
            rivals[name].predict_one(reading := {"value": value})
            rivals[name].learn_one(reading)

    for values in readings[WARM:]:
        ours += timed(partial(fleet.track_many, names, values))[0]
        theirs += timed(partial(rival, values.tolist()))[0]
    print(f"1,000 warm keys: {ours / 1.024:.2f} µs a reading, {theirs / ours:.1f}× the rival")


def lag() -> None:
    """Keys that start together at 1 Hz, through the warm-up. A late batch delays the next."""
    Fleet().track_many(["a", "b"] * WARM, sensors(2, WARM)[1].ravel())
    for keys in 1000, 10_000:
        (names, readings), fleet, behind, worst, total = sensors(keys, 8200), Fleet(), 0.0, 0.0, 0.0
        for values in readings:
            seconds = timed(partial(fleet.track_many, names, values))[0]
            behind = max(behind - 1, 0.0) + seconds
            worst, total = max(worst, behind), total + seconds
        each = 1e6 * total / readings.size
        print(f"{keys:,} keys at 1 Hz: at worst {worst:.1f} s behind; {each:.2f} µs a reading")


def storage() -> None:
    """Of 200 warm keys at 1 Hz: memory, and what a save every five seconds writes."""
    names, readings = sensors(200, WARM + 3000)

    def batch(values: np.ndarray) -> Batch:
        keys = np.arange(values.size) % len(names)
        return Batch(values.size, {"value": values.ravel()}, [*names], keys, uniform=True)

    KeyedModels(ModelOptions(), print).step(batch(readings[:WARM]))  # imports and compiles
    tracemalloc.start()
    models, written = KeyedModels(ModelOptions(), print), 0
    models.step(batch(readings[:WARM]))
    print(f"a warm key: {tracemalloc.get_traced_memory()[0] / len(names) / 1e3:.1f} kB of memory")
    tracemalloc.stop()
    with tempfile.TemporaryDirectory() as folder, closing(Checkpoint(f"{folder}/db")) as file:
        journal, written = Journal(models), _bytes_written()
        for values in np.split(readings[WARM:], 600):
            models.step(part := batch(values))
            journal.add(part)
            file.save(RunState("source"), *journal.changes())
        each = (_bytes_written() - written) / readings[WARM:].size
    print(f"checkpoints: {each:.0f} bytes a reading, with SQLite's own log")


def _bytes_written() -> int:
    """By this process, on Linux."""
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])


PARTS = {part.__name__: part for part in (command, young, live, lag, storage)}

if __name__ == "__main__":
    write_bytecode()
    print(hardware())
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        sys.stdout.flush()
