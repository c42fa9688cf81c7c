"""Filter, smoother and Viterbi on logarithms, exact however small a probability gets.

Each takes the logarithms of the start distribution (n), the transitions (n × n) and the densities
(time × n). The stream itself uses `sweep`, which is faster but needs every transition positive.
"""

import math

import numpy as np

from ..compiled.jit import allocating_kernel, inner


@inner
def _log_sum(a: np.ndarray, b: np.ndarray) -> float:
    """log Σ exp(a + b)."""
    top = -np.inf
    for i in range(len(a)):
        top = max(top, a[i] + b[i])
    if top == -np.inf:
        return top
    mass = 0.0
    for i in range(len(a)):
        if a[i] + b[i] > top - 40:
            mass += math.exp(a[i] + b[i] - top)
    return top + math.log(mass)


@allocating_kernel
def forward(
    start: np.ndarray, transitions: np.ndarray, densities: np.ndarray
) -> tuple[np.ndarray, float]:
    """log P(state | readings so far), time × n, and the log-likelihood of them all."""
    size, n = densities.shape
    filtered, into = np.empty((size, n)), transitions.T.copy()
    log_likelihood = 0.0
    for t in range(size):
        for j in range(n):
            filtered[t, j] = _log_sum(filtered[t - 1], into[j]) if t else start[j]
        step = _log_sum(filtered[t], densities[t])
        log_likelihood += step
        if step == -np.inf:
            break
        for j in range(n):
            filtered[t, j] += densities[t, j] - step
    return filtered, log_likelihood


@allocating_kernel
def backward(filtered: np.ndarray, transitions: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """P(state | all readings), time × n, from the result of `forward`."""
    size, n = densities.shape
    smoothed, later, ahead = np.empty((size, n)), np.zeros(n), np.empty(n)
    for t in range(size - 1, -1, -1):
        mass = _log_sum(filtered[t], later)
        for j in range(n):
            smoothed[t, j] = min(1.0, math.exp(filtered[t, j] + later[j] - mass))
            ahead[j] = later[j] + densities[t, j] - mass
        for i in range(n):
            later[i] = _log_sum(transitions[i], ahead)
    return smoothed


@allocating_kernel
def viterbi(
    start: np.ndarray, transitions: np.ndarray, densities: np.ndarray
) -> tuple[np.ndarray, float]:
    """The likeliest path of states, and its log-probability."""
    size, n = densities.shape
    scores, came_from = np.empty((2, n)), np.zeros((size, n), np.int8)
    path, best = np.zeros(size, np.int64), 0.0
    for t in range(size):
        before, now = scores[1 - t % 2], scores[t % 2]
        best = -np.inf
        for j in range(n):
            now[j] = -np.inf if t else start[j]
            for i in range(n if t else 0):
                if before[i] + transitions[i, j] > now[j]:
                    now[j], came_from[t, j] = before[i] + transitions[i, j], i
            now[j] += densities[t, j]
            if now[j] > best:
                best, path[t] = now[j], j
    for t in range(size - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path, best
