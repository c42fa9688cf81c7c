"""What the live page and the events cost: `python -m benchmarks.watching [cost] [page]`.

The rival is the same command without them. Costs are in processor time, over all threads.
"""

import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .fleet import OURS, sensors
from .speed import COMMAND, hardware


def _write(folder: str, keys: int, each: int) -> None:
    """The sensors of the fleet benchmarks, with times, so that silence is watched for too."""
    names, readings = sensors(keys, each)
    times = np.datetime64("2024-03-01T00:00:00") + np.arange(each).repeat(keys)
    columns = {"time": times, "sensor": names * each, "value": readings.ravel().round(3)}
    pyarrow.csv.write_csv(pa.table(columns), Path(folder, "in.csv"))


def _seconds(keys: int, each: int, *options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        _write(folder, keys, each)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen([*OURS, *options], cwd=folder, **quiet).pid, 0)
    if status:
        raise SystemExit("the run failed")
    return usage.ru_utime + usage.ru_stime


def cost() -> None:
    """Both receivers are dead, so every event waits in the checkpoint."""
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{dead.getsockname()[1]}"
        files = "--stays=stays.jsonl", "--events=events.jsonl"
        everything = *files, "--serve=0", f"--webhook={url}", f"--alertmanager={url}"
        _seconds(2, 10_000, *everything)  # compiles
        for keys, each in (4000, 300), (100, 12_000):
            plain, rows, whole = (_seconds(keys, each, *one) for one in ((), files, everything))
            print(
                f"{keys:,} keys of {each:,}: {plain:.1f} s; {rows / plain - 1:+.0%} with stays and "
                f"events, {whole / plain - 1:+.0%} with the page and delivery too"
            )


def page(keys: int = 10_000, each: int = 100) -> None:
    """From asking for the page, with an empty cache, until its cards are painted."""
    from playwright.sync_api import sync_playwright

    painted = """async () => {
        const frame = () => new Promise(requestAnimationFrame);
        while (!document.querySelector(".card")) await frame();
        await frame();
        return performance.now() / 1000;
    }"""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        _write(folder, keys, each)
        command = COMMAND, "run", "in.csv", "--key=sensor", "--follow", "--serve=0"
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as run:
            try:
                url = next(
                    found[0] for line in run.stderr if (found := re.search(r"http\S+", line))
                )
                browser = playwright.chromium.launch(
                    executable_path=shutil.which("chromium"), args=["--disable-gpu"]
                )
                tab, seconds = browser.new_page(), []
                totals = partial(tab.request.get, f"{url}api/fleet?limit=0", timeout=0)
                while totals().json()["run"]["readings"] < keys * each:
                    time.sleep(2)
                for _ in range(7):
                    tab.goto(url)
                    seconds.append(tab.evaluate(painted))
            finally:
                run.kill()
    print(
        f"{keys:,} keys load in {statistics.median(seconds):.2f} s, at worst {max(seconds):.2f} s"
    )


PARTS = {part.__name__: part for part in (cost, page)}

if __name__ == "__main__":
    print(hardware())
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        sys.stdout.flush()
