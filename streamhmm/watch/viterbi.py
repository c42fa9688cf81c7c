"""Viterbi's recursion with a fixed lag: the likeliest path, of which only the end may still change.

`paths` is a ring with a row for each of the last readings: the best way into each state, and then
the state on the best path. `steps` holds log-probabilities, with the start as its last row.
"""

import math

import numpy as np

from ..compiled.jit import inlined


@inlined
def soften(logs: np.ndarray, n: int, t: int) -> bool:
    """Let an outlier say as little of the state as it does to the filter. True if it is one."""
    top = logs[0, t]
    for j in range(1, n):
        top = max(top, logs[j, t])
    if top >= logs[n, t]:
        return False
    shortfall = 1.0 - math.exp(top - logs[n, t])
    for j in range(n):
        logs[j, t] = math.log(math.exp(logs[j, t] - logs[n, t]) + shortfall)
    return True


@inlined
def undecided(paths: np.ndarray, n: int, position: int, open_readings: int) -> int:
    """How many of the readings up to `position` could still get another state."""
    ring, states = len(paths) - 1, (1 << n) - 1
    for back in range(open_readings):
        if states & (states - 1) == 0:
            return back
        earlier = 0
        for j in range(n):
            earlier |= (states >> j & 1) << paths[(position - back) & ring, j]
        states = earlier
    return open_readings


@inlined
def extend(
    steps: np.ndarray,
    logs: np.ndarray,
    t: int,
    begins: bool,
    scores: np.ndarray,
    paths: np.ndarray,
    position: int,
    open_readings: int,
) -> int:
    """Take column `t` of `logs`, revise the open readings' states, and give the newest one."""
    n, ring = len(scores), len(paths) - 1
    row, best = position & ring, 0
    for j in range(n):
        way, most = 0, -np.inf
        for i in range(n):
            score = scores[i] + steps[n if begins else i, j]
            if score > most:
                way, most = i, score
        paths[row, j], logs[j, t] = way, logs[j, t] + most
        best = j if logs[j, t] > logs[best, t] else best
    for j in range(n):
        scores[j] = logs[j, t] - logs[best, t]
    paths[row, n] = best
    for _ in range(open_readings):
        state, row = paths[row, paths[row, n]], (row - 1) & ring
        if paths[row, n] == state:
            break  # From here back, the path is what it was.
        paths[row, n] = state
    return best
