"""How reading alone grows with the length of a file. `speed.py` times the whole command.

python -m benchmarks.file_growth [ROWS]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# In a process of its own, so that its memory is not counted for the processes measured.
WRITE = """
import sys
import numpy as np
import pyarrow as pa
from pyarrow import csv

path, kind, rows = sys.argv[1], sys.argv[2], int(sys.argv[3])
rng = np.random.default_rng(0)
with open(path, "wb") as file:
    for start in range(0, rows, 500_000):
        steps = np.arange(start, min(start + 500_000, rows))
        levels = 4 * (np.cumsum(rng.random(len(steps)) < 0.05) % 4)
        epochs = 1_700_000_000 + steps
        times = epochs if kind == "epoch" else epochs.astype("datetime64[s]")
        table = {"time": times, "value": rng.normal(levels).round(4)}
        if kind == "keyed":
            table["sensor"] = np.char.add("s", (steps % 10).astype(str))
        if kind == "json":
            frame = pa.table(table).to_pandas()
            frame.to_json(file, orient="records", lines=True, date_format="iso")
        else:
            csv.write_csv(pa.table(table), file, csv.WriteOptions(include_header=start == 0))
"""
READ = """
import sys
from streamhmm.connectors.core.source import SourceOptions
from streamhmm.connectors.files import open_file

for batch in open_file(sys.argv[1], SourceOptions(), lambda *_: None).batches():
    assert not batch.bad
"""
KINDS = {
    "epoch": "CSV, epoch and value",
    "iso": "CSV, ISO time and value",
    "keyed": "CSV, ten keys",
    "json": "JSON Lines",
}


def measure(command: list[str], runs: int = 2) -> tuple[float, float]:
    """The least processor seconds and peak megabytes of several runs."""
    results = []
    for _ in range(runs):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(status, command)
        results.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    processor, memory = map(min, zip(*results, strict=True))
    return processor, memory


def python(program: str, *arguments: object) -> list[str]:
    return [sys.executable, "-c", program, *map(str, arguments)]


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings")
        for kind, what in KINDS.items():
            most = rows if kind in ("epoch", "iso") else rows // 5
            for count in (most // 10, most):
                subprocess.run(python(WRITE, path, kind, count), check=True)
                processor, memory = measure(python(READ, path))
                print(f"{what}, {count:,} rows: read in {processor:.2f} s of CPU, {memory:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
