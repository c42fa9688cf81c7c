"""Small sources, and ways to run the command on them."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np
import pytest

from streamhmm import HMM
from streamhmm.connectors.cli import invoke

COMMAND = [sys.executable, "-m", "streamhmm.connectors.cli"]
#: Only a bound on a hang. It leaves time for a first compilation on a busy machine.
PATIENCE = 300


def two_states(size, seed=0):
    """Means 0 and 10, standard deviation 1, staying put with probability 0.95."""
    rng = np.random.default_rng(seed)
    return (np.cumsum(rng.random(size) < 0.05) % 2 * 10 + rng.normal(size=size)).round(3)


def named_model(path):
    """Saves a model of `two_states`, as the feature "flow"."""
    model = HMM()
    model.learn_many({"flow": two_states(1000, seed=9)})
    model.name_states({0: "idle", 1: "running"})
    model.save(path)
    return path


def table(size, keys=(), seed=0):
    """The lines of a CSV file, a second apart; with `keys`, each takes its turn."""
    times = np.datetime64("2024-03-01T00:00:00") + np.arange(size)
    if not keys:
        rows = zip(times, two_states(size, seed), strict=True)
        return ["time,flow\n", *(f"{time},{value}\n" for time, value in rows)]
    streams = [two_states(size, seed + index) for index in range(len(keys))]
    turns = (divmod(row, len(keys)) for row in range(size))
    rows = (f"{times[row]},{keys[key]},{streams[key][row]}\n" for row, key in turns)
    return ["time,sensor,flow\n", *rows]


def append(path, lines):
    with open(path, "a", encoding="utf-8") as file:
        file.writelines(lines)
    return path


def move(checkpoint, path, value):
    """Point a checkpoint at this copy of its source, and change nothing else."""
    with closing(sqlite3.connect(checkpoint, isolation_level=None)) as database:
        database.execute("UPDATE run SET state = json_set(state, ?, ?)", (path, value))


def read_records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_same(actual, expected):
    """Equal JSON, with numbers to 1e-6."""
    if isinstance(expected, dict):
        assert list(actual) == list(expected)
        assert_same(list(actual.values()), list(expected.values()))
    elif isinstance(expected, list):
        assert len(actual) == len(expected)
        for one, other in zip(actual, expected, strict=True):
            if one != other:
                assert_same(one, other)
    else:
        assert actual == pytest.approx(expected, rel=1e-6, abs=1e-6)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def summary(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def error(self, status):
        """The one line that says what went wrong."""
        assert self.status == status, self.err
        assert "Traceback" not in self.err
        assert "a fault in streamhmm" not in self.err
        (line,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        return line


@pytest.fixture
def command(capfd):
    """Runs the command in this process."""

    def run(*arguments):
        capfd.readouterr()
        return Outcome(invoke(list(map(str, arguments))), *capfd.readouterr())

    return run


@contextmanager
def started(*arguments, program=COMMAND, **options):
    """The command in a process of its own, which does not outlive the block."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *map(str, arguments)], **streams | options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    return Outcome(process.returncode, out, err)


def wait_for(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert process is None or process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def count_lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0
