"""Signals go to a child process, which sends them to itself."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

HOST = """
import os, signal, sys, threading, time
import numpy as np
from streamhmm.moments.qp import osqp_solver
from streamhmm.moments.solver import TransitionSolver

rng = np.random.default_rng(0)
observation = np.exp(-np.subtract.outer(np.arange(12), np.arange(12)) ** 2 / 2)
problem = (rng.random((12, 12)) + np.eye(12), observation, np.full(12, 1 / 12))
expected = TransitionSolver(12).solve(*problem)

handled, repeats, faults, stdout = [], [], [], sys.stdout
signal.signal(signal.SIGINT, lambda *_: handled.append(1))
solve = osqp_solver._Workspace.solve

def counted(*arguments):
    assert sys.stdout is stdout
    result = solve(*arguments)
    if result.info.status == "interrupted":
        repeats.append(1)
    return result

osqp_solver._Workspace.solve = counted
done = threading.Event()

def work():
    solver = TransitionSolver(12)
    while not done.is_set():
        solver.warm_start = []
        if not np.array_equal(solver.solve(*problem), expected):
            faults.append(solver.status)

def interrupt():
    try:
        while len(repeats) < 10:
            before = len(handled)
            os.kill(os.getpid(), signal.SIGINT)
            while len(handled) == before:  # a lost signal ends in the test's timeout
                time.sleep(0.001)
            print("host\\n", end="")
            time.sleep(0.002)
    finally:
        done.set()

jobs = [work, interrupt] if sys.argv[1] == "main" else [interrupt, work, work]
threads = [threading.Thread(target=job) for job in jobs[1:]]
for thread in threads:
    thread.start()
jobs[0]()
for thread in threads:
    thread.join()
before = len(handled)
signal.raise_signal(signal.SIGINT)
assert len(handled) == before + 1, "the handler is gone"
assert sys.stdout is stdout
assert not faults, faults
print(before)
"""


@pytest.mark.slow
@pytest.mark.parametrize("solving_in", ["main", "threads"])
def test_every_sigint_reaches_the_host_once_and_changes_nothing(solving_in):
    result = subprocess.run(
        [sys.executable, "-c", HOST, solving_in], capture_output=True, text=True, timeout=120
    )
    assert (result.returncode, result.stderr) == (0, "")
    *lines, handled = result.stdout.replace("Solver interrupted\n", "").splitlines()
    assert lines == ["host"] * int(handled)
