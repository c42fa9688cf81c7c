"""The package imports, and reads a file, without what only Unix has."""

import subprocess
import sys

import pytest

from tests.connectors.running import append, count_lines, table

PROGRAM = """
import importlib, os, pkgutil, select, signal, sys

# Libraries ask `sys.platform` what they may use, so they are loaded before anything is hidden.
import click, kafka, matplotlib.figure, numba, openpyxl, osqp, prometheus_client, pyarrow.csv
import platformdirs, quixstreams, rich.progress, river.time_series, scipy.special

for name in "fcntl", "grp", "pty", "pwd", "resource", "termios", "tty":
    sys.modules[name] = None
for module, names in {
    os: "O_NONBLOCK fork geteuid getuid mkfifo pread pwrite sched_getaffinity wait4",
    select: "epoll poll",
    signal: "SIGALRM SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 pthread_sigmask setitimer",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

import streamhmm, streamhmm.connectors.cli

for package in streamhmm, streamhmm.connectors:
    for found in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not found.name.endswith("__main__"):
            importlib.import_module(found.name)
streamhmm.connectors.cli.main()
"""


@pytest.mark.slow
def test_every_module_imports_and_a_run_ends_well(tmp_path):
    pytest.importorskip("quixstreams")
    append(tmp_path / "in.csv", table(200))
    arguments = ["run", "in.csv", "--output=out.jsonl", "--checkpoint=state.db"]
    subprocess.run([sys.executable, "-c", PROGRAM, *arguments], cwd=tmp_path, check=True)
    assert count_lines(tmp_path / "out.jsonl") == 200
