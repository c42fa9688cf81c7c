"""Peak memory of the whole command, with many keys and with a long stream.

python -m benchmarks.memory
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

_CHUNK = 1_000_000


def write_readings(path: Path, keys: int, each: int) -> None:
    """Every key has two regimes, and the keys take turns."""
    rng = np.random.default_rng(0)
    names = pa.array([f"sensor-{number}" for number in range(keys)])
    schema = pa.schema({"sensor": pa.string(), "value": pa.float64()})
    turns = max(_CHUNK // keys, 1)
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for start in range(0, each, turns):
            shape = min(turns, each - start), keys
            regimes = np.cumsum(rng.random(shape) < 0.05, axis=0) % 2
            values = (10 * regimes + rng.normal(size=shape)).round(3).ravel()
            writer.write(pa.table([names.take(np.arange(len(values)) % keys), values], schema))


def peak_megabytes(keys: int, each: int) -> float:
    """Of a run that keeps a checkpoint and writes every record."""
    with tempfile.TemporaryDirectory() as folder:
        # A child starts at its parent's peak, so another process makes the file.
        source = Path(folder, "in.csv")
        maker = [sys.executable, __file__, "--write", str(source), str(keys), str(each)]
        subprocess.run(maker, check=True)
        options = "--key sensor --checkpoint state.db --output out.jsonl"
        command = [sys.executable, "-m", "streamhmm.connectors.cli", "run", "in.csv"]
        run = subprocess.Popen([*command, *options.split()], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(run.pid, 0)
        run.returncode = os.waitstatus_to_exitcode(status)
        if run.returncode:
            raise SystemExit("the run failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description="Peak memory of the whole command.")
    parser.add_argument("--write", nargs=3, help=argparse.SUPPRESS)
    if write := parser.parse_args().write:
        write_readings(Path(write[0]), int(write[1]), int(write[2]))
        return
    peak_megabytes(1, 50_000)  # compiles, so that no measured run does
    fleet = peak_megabytes(2_000, 300)
    short, long = peak_megabytes(1, 1_000_000), peak_megabytes(1, 10_000_000)
    print(f"2,000 keys of 300 readings    {fleet:7,.0f} MB")
    print(f"one key, 1 million readings   {short:7,.0f} MB")
    print(f"one key, 10 million readings  {long:7,.0f} MB ({long / short - 1:+.1%})")


if __name__ == "__main__":
    main()
