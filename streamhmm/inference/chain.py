"""What follows from a transition matrix alone."""

import math

import numpy as np

from ..compiled.jit import allocating_kernel

_LIKELY = 1e-7


def stationary_of(transitions: np.ndarray) -> np.ndarray:
    """A distribution that a step leaves as it is. Of several, it gives the most even one."""
    n = len(transitions)
    if n == 2 and (both := (up := transitions.item(0, 1)) + (down := transitions.item(1, 0))) > 0:
        return np.array([down / both, up / both])
    # The diagonal is rebuilt from the rest, since 1 − 0.999999999 has few digits left.
    flow = transitions.T.copy()
    diagonal = flow.ravel()[:: n + 1]
    diagonal.fill(0.0)
    diagonal -= np.add.reduce(flow)
    if min(transitions.ravel().tolist()) > _LIKELY:  # There is only one, and it is quick to find.
        flow[0] = 1.0
        return np.linalg.inv(flow)[:, 0]
    system = np.vstack([flow / max(-flow.min(), 1e-300), np.ones(n)])
    stationary = np.linalg.lstsq(system, np.eye(n + 1)[n])[0]
    stationary[stationary < 1e-14] = 0.0
    return stationary / stationary.sum()


def mixing_time(transitions: np.ndarray) -> float:
    """1 / (1 − ψ), where ψ is the second largest modulus of an eigenvalue."""
    moduli = np.sort(np.abs(np.linalg.eigvals(transitions)))
    gap = 1.0 - float(moduli[-2]) if len(moduli) > 1 else 1.0
    return 1 / gap if gap > 1e-15 else math.inf


@allocating_kernel
def walk(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A path of states. The rows of `cumulative` are the transitions, then the start."""
    n = cumulative.shape[1]
    path, row = np.empty(len(uniform), np.int64), n
    for t in range(len(uniform)):
        state = 0
        while uniform[t] * cumulative[row, n - 1] >= cumulative[row, state]:
            state += 1
        path[t] = row = state
    return path
