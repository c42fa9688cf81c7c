"""Stays and events: `python -m benchmarks.events [PART...]`."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

import numpy as np
import pandas as pd

from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.daemon.keyed_models import KeyedModels
from streamhmm.connectors.daemon.settings import ModelOptions
from streamhmm.connectors.events.findings import in_order
from streamhmm.connectors.events.silences import Silences
from streamhmm.connectors.sinks.records import json_lines
from streamhmm.connectors.sinks.rows import Rows

from .speed import COMMAND, hardware

START = np.datetime64("2024-03-01T00:00:00", "ns")


def chains(keys: int, each: int, stay: float, gap: float, n: int = 2) -> tuple[np.ndarray, ...]:
    """States and readings, as time × keys. The spread is 1, and the states are `gap` apart."""
    random = np.random.default_rng(0)
    moves = (random.random((each, keys)) > stay) * random.integers(1, n, (each, keys))
    states = (moves.cumsum(axis=0) + np.arange(keys)) % n
    return states, random.normal(gap * states).round(4)


def _write(folder: str, readings: np.ndarray) -> str:
    """A file with a reading of each key every minute."""
    minutes, keys = np.indices(readings.shape).reshape(2, -1)
    times, names = START + minutes.astype("m8[m]"), np.char.add("k", keys.astype(str))
    table = pd.DataFrame({"time": times, "sensor": names, "value": readings.ravel()})
    table.to_csv(path := f"{folder}/in.csv", index=False)
    return path


def stays() -> None:
    states, readings = chains(20, 50_000, 0.995, 2)
    with tempfile.TemporaryDirectory() as folder:
        Daemon(Settings(_write(folder, readings), key="sensor", stays=f"{folder}/s.csv")).run()
        found = pd.read_csv(f"{folder}/s.csv").groupby("key")
    counts, right = [], []
    for k, truth in enumerate(states.T):
        own = found.get_group(f"k{k}")
        counts.append(len(own) / (1 + np.count_nonzero(np.diff(truth))))
        right.append((np.repeat(own["state"], own["readings"]) == truth).mean())
    print(f"stays, over the true number: {min(counts):.2f} to {max(counts):.2f}")
    print(f"readings in the right state: {min(right):.2%} to {max(right):.2%}")


def healthy() -> None:
    kinds = (1, 0, 2), (0.95, 10, 2), (0.995, 5, 2), (0.98, 3, 2), (0.97, 6, 3)
    for keys, each in (100, 600), (5, 30_000):
        readings, events = np.hstack([chains(keys, each, *kind)[1] for kind in kinds]), []
        with tempfile.TemporaryDirectory() as folder:
            Daemon(Settings(_write(folder, readings), key="sensor"), on_event=events.append).run()
        raised = Counter(event["kind"] for event in events if event["kind"] != "change")
        rate = 5000 * raised.total() / readings.size
        print(f"keys of {each:,} readings: {rate:.2f} events in 5,000 readings, {dict(raised)}")


def _seconds(source: str, *options: str) -> float:
    """The processor time of the command, with a checkpoint and a record for each reading."""
    with tempfile.TemporaryDirectory() as folder:
        command = COMMAND, "run", source, "--key=sensor", "--output=out.jsonl", "--checkpoint=db"
        before = sum(os.times()[2:4])
        subprocess.run([*command, *options], cwd=folder, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before


def files() -> None:
    """The lesser of two runs each."""
    both = "--stays=stays.jsonl", "--events=events.jsonl"
    for keys, each in (1000, 300), (100, 12_000):
        with tempfile.TemporaryDirectory() as folder:
            source = _write(folder, chains(keys, each, 0.95, 10)[1])
            runs = [[_seconds(source, *options) for options in ((), both)] for _ in range(2)]
        off, on = np.min(runs, axis=0)
        print(f"{keys:,} keys of {each:,}: {off:.1f} s, and {on:.1f} s with both: {off / on:.2f}×")


def live() -> None:
    """Warm keys, with one reading of each in a batch, as far as the rows' JSON."""
    keys, warm, readings = 200, 9216, chains(200, 9216 + 1024, 0.95, 10)[1]
    names: list[str | None] = [f"k{k}" for k in range(keys)]
    runs = [(KeyedModels(ModelOptions(), print), one) for one in (None, Silences(keys))]
    runs[1][0].watch_with(Settings.lag)
    seconds = np.zeros(2)
    for first, end in [(0, warm), *((t, t + 1) for t in range(warm, len(readings)))]:
        ticks, index = np.indices((end - first, keys)).reshape(2, -1)
        times, values = START + (first + ticks).astype("m8[s]"), readings[first:end].ravel()
        batch = Batch(len(index), {"value": values}, names, index, True, times)
        for k, (models, silences) in enumerate(runs):
            began = time.process_time()
            results, _, found = models.step(batch)
            json_lines(results)
            for rows in in_order(silences.hear(batch) + found) if silences else ():
                b"\n".join(Rows(rows).json() if rows else [])
            seconds[k] += (time.process_time() - began) * (first > warm)
    off, on = 1e6 * seconds / (keys * 1023)
    print(f"live: {off:.1f} µs a reading, and {on:.1f} µs with both: {off / on:.2f}×")


PARTS = {part.__name__: part for part in (stays, healthy, files, live)}

if __name__ == "__main__":
    print(hardware())
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        sys.stdout.flush()
