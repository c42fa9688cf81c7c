"""How the cost grows: `python -m benchmarks.growth [PART...]`."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from streamhmm import HMM, Gaussian, Parameters

from .chains import PAPER, sparse_chain, staying
from .memory import write_readings
from .speed import COMMAND, hardware, timed

WARM_UP = 8192
KEYED_READINGS = 600_000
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


def _costs(name: str, model: HMM, readings: np.ndarray) -> None:
    HMM(2).learn_many(readings[: WARM_UP + 4096])  # compiles
    first, _ = timed(lambda: model.learn_many(readings[:WARM_UP]))
    rest, _ = timed(lambda: model.learn_many(readings[WARM_UP:]))
    each = 1e9 * rest / (len(readings) - WARM_UP)
    print(f"{name}: warm-up {first:.2f} s, then {each:,.0f} ns a reading", flush=True)


def length() -> None:
    for size in (10**5, 10**6, 10**7):
        _costs(f"{size:,} readings", HMM(4), PAPER.sample(size, 0))


def states() -> None:
    for n in (2, 4, 8, 16, 32):
        _costs(f"{n} states", HMM(n), sparse_chain(n, 0).sample(10**6, 0))
    # Rare states are looked for again and again while the stream is young.
    model, readings = HMM(32), sparse_chain(32, 0).sample(5 * 10**6, 0)
    model.learn_many(readings[: -(10**6)])
    seconds, _ = timed(lambda: model.learn_many(readings[-(10**6) :]))
    print(f"32 states, in the fifth million: {1e3 * seconds:,.0f} ns a reading", flush=True)


def features() -> None:
    for d in (1, 2, 4, 16, 64):
        means = np.outer(np.arange(4), np.full(d, 4 / np.sqrt(d)))
        truth = Parameters(staying(4, 0.9), Gaussian(means, [np.eye(d)] * 4))
        _costs(f"{d} features", HMM(4), truth.sample(300_000, 0))


def keys() -> None:
    """The whole command with a checkpoint, and its rival, each writing a record for a reading."""

    def seconds(count: int, *command: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            write_readings(Path(folder, "in.csv"), count, KEYED_READINGS // count)
            run = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            return timed(run)[0]

    ours = COMMAND, "run", "in.csv", "--key=sensor", "--output=out.jsonl", "--checkpoint=state.db"
    seconds(1, *ours)  # compiles
    for count in (1, 100, 2000):
        our_time, theirs = seconds(count, *ours), seconds(count, sys.executable, "-c", KMEANS)
        print(
            f"{KEYED_READINGS:,} readings, {count:,} keys: {our_time:.1f} s against {theirs:.1f} s "
            f"for a dict of river's KMeans, {theirs / our_time:.2f}×",
            flush=True,
        )


def slowest() -> None:
    cases = [(4, PAPER), (None, PAPER), (None, sparse_chain(8, 0)), (32, sparse_chain(32, 0))]
    for n_states, truth in cases:
        model, readings = HMM(n_states), truth.sample(100_000, 0).tolist()
        HMM(2).learn_many(readings[: WARM_UP + 4096])  # compiles
        times = np.array([timed(lambda x=x, m=model: m.learn_one(x))[0] for x in readings]) * 1e3
        print(
            f"HMM({n_states}) on {len(truth.stationary)} states: the slowest learn_one takes "
            f"{times[:WARM_UP].max():,.0f} ms in warm-up and {times[WARM_UP:].max():,.0f} ms after",
            flush=True,
        )


PARTS = {part.__name__: part for part in (length, states, features, keys, slowest)}

if __name__ == "__main__":
    print(hardware())
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
