"""Speed, as ratios to rivals in the same run: `python -m benchmarks.speed [PART...]`.

Readings are from the paper's example. Each time is the best of several turns, in which the two
sides alternate, after a turn that is not timed so that compiling stays out.
"""

import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from river import cluster

from streamhmm import HMM, Parameters, moments
from streamhmm.moments.solver import TransitionSolver

from . import kafka, rivals, write_bytecode
from .accuracy import fit
from .chains import PAPER, error

MILLION = 1_000_000
COMMAND = str(Path(sys.executable).with_name("streamhmm"))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def race(
    name: str,
    ours: Callable[[], Any],
    theirs: Callable[[], Any],
    turns: int,
    tidy: Callable[[], Any] = lambda: None,
) -> None:
    """`tidy` comes before each run, untimed, so that neither side clears up after the other."""

    def turn(work: Callable[[], Any]) -> tuple[float, Any]:
        tidy()
        return timed(work)

    ours()
    runs = [(turn(ours), turn(theirs)) for _ in range(turns)]
    our_time, their_time = (min(run[side][0] for run in runs) for side in (0, 1))
    line = f"{name}: {our_time:.3f} s against {their_time:.3f} s, {their_time / our_time:.2f}×"
    fits = [result for _, result in runs[0]]
    if all(isinstance(result, Parameters) for result in fits):
        line += "; errors {:.1e} and {:.1e}".format(*(error(result, PAPER) for result in fits))
    print(line, flush=True)


def given() -> None:
    readings = PAPER.sample(MILLION, 0)
    even = Parameters(np.full((4, 4), 0.25), PAPER.emissions)

    def accumulate() -> Parameters:
        sums = moments.Accumulator(PAPER.emissions)
        sums.update(readings)
        stationary = moments.estimate_stationary(sums.singles, sums.single_matrix)
        transitions = moments.estimate_transitions(sums.pairs, sums.pair_matrix, stationary)
        return Parameters(transitions, PAPER.emissions)

    def one_iteration() -> Parameters:
        return rivals.baum_welch(even, readings, iterations=1)

    def learn() -> Parameters:
        return fit(readings, emissions=PAPER.emissions, refine=False)

    race("accumulators and a solve / one hmmlearn iteration", accumulate, one_iteration, 7)
    race("learn_many, refine=False / one hmmlearn iteration", learn, one_iteration, 7)


def warm_start() -> None:
    sums, solver = moments.Accumulator(PAPER.emissions), TransitionSolver(4)
    warm = cold = 0
    for readings in np.split(PAPER.sample(MILLION, 0), 100):
        sums.update(readings)
        stationary = moments.estimate_stationary(sums.singles, sums.single_matrix)
        fresh = TransitionSolver(4)
        for each in (solver, fresh):
            each.solve(sums.pairs, sums.pair_matrix, stationary)
        warm, cold = warm + solver.iterations, cold + fresh.iterations
    print(f"OSQP iterations over 100 re-solves: {warm:,} warm, {cold:,} cold", flush=True)


def learned() -> None:
    readings = PAPER.sample(MILLION, 0)
    start = rivals.from_quantiles(readings, 4)
    ours = min(timed(lambda: fit(readings, 4))[0] for _ in range(6))
    theirs, their_fit = timed(lambda: rivals.baum_welch(start, readings))
    fits = fit(readings, 4), their_fit, rivals.baum_welch(PAPER, readings)
    print(
        f"HMM(4) / hmmlearn to convergence: {ours:.3f} s against {theirs:.1f} s, "
        f"{theirs / ours:.0f}×; errors {{:.1e}} and {{:.1e}}; maximum likelihood {{:.1e}}".format(
            *(error(result, PAPER) for result in fits)
        ),
        flush=True,
    )


def one_by_one() -> None:
    readings = [{"value": value} for value in PAPER.sample(200_000, 0).tolist()]

    def stream(model: Any) -> None:
        for x in readings:
            model.predict_one(x)
            model.learn_one(x)

    name = "predict_one and learn_one / river's KMeans"
    race(name, lambda: stream(HMM(4)), lambda: stream(cluster.KMeans(4, seed=0)), 5)


def _runs(*command: str) -> Callable[[], Any]:
    return lambda: subprocess.run(command, check=True, capture_output=True)


def _write_csv(folder: str, rows: int) -> str:
    path = f"{folder}/readings.csv"
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(rows)
    table = pa.table({"time": times, "value": PAPER.sample(rows, 0).round(4)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def _converting(
    folder: str, rows: int, *options: str
) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """The command and pandas, each reading a CSV file and writing a JSON record for every row."""
    path, output = _write_csv(folder, rows), f"{folder}/records.jsonl"
    convert = f"read_csv({path!r}).to_json({output!r}, orient='records', lines=True)"
    ours = _runs(COMMAND, "run", path, *options, "--output", output)
    return ours, _runs(sys.executable, "-c", f"import pandas; pandas.{convert}")


def large_file() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours, pandas = _converting(folder, 3 * MILLION, "--states", "4")
        name = "the command, 3 million CSV rows to JSON Lines / pandas converting"
        race(name, ours, pandas, 5, Path(folder, "records.jsonl").unlink)


def topic() -> None:
    kafka.main()


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours, pandas = _converting(folder, 500)
        race("the command, 500 CSV rows to JSON Lines / pandas converting", ours, pandas, 7)
        # No rival, but the floor: what the command must load before it can learn.
        imports = _runs(sys.executable, "-c", "import numba, scipy.sparse, osqp")
        race("the same / importing numba, scipy and osqp", ours, imports, 7)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = f"{len(names)} cores of {names[0]}" if names else platform.processor()
    return f"{cores}, {platform.system()}, Python {platform.python_version()}"


_ALL = given, warm_start, learned, one_by_one, large_file, topic, start_up
PARTS = {part.__name__: part for part in _ALL}

if __name__ == "__main__":
    write_bytecode()
    print(hardware())
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
