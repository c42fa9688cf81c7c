"""Expectation–maximisation over a stretch of the window, compiled from end to end."""

from typing import Any

import numpy as np

from ..compiling import inner, kernel
from ..emissions.base import CERTAIN
from ..emissions.operations import FAR, divergence, fit, log_densities, prepare
from ..inference.sweep import LEAST_TRANSITION, lanes, scale_densities, sweep, weigh
from ..vectorised import aligned_array, copy, dot, fill, larger, total
from .statistics import PSEUDO_COUNT, Statistics

#: What is learned. A MIXTURE takes the readings as independent.
EVERYTHING, TRANSITIONS, MIXTURE = range(3)

#: After a run, these rows of the work array hold each reading's log-likelihood and whether it is
#: an outlier; from SHARES on there is each state's share of the reading.
LOG_LIKELIHOOD, OUTLIER, SHARES = 0, 1, 5

AFRESH = np.empty(0)


def work_array(n: int, count: int) -> np.ndarray:
    """Scratch for up to n states. The odd length keeps its rows out of the same cache sets."""
    return aligned_array(SHARES + 3 * n + 7, count // 8 * 8 + 24)


@inner
def _chains(model: Statistics, mixture: bool, ahead: np.ndarray, behind: np.ndarray) -> None:
    """Fill the two matrices that `sweep` takes."""
    n, width = len(model.weights), ahead.shape[1]
    for i in range(n + 1):
        mass = PSEUDO_COUNT
        for j in range(n):
            mass += model.pairs[0 if mixture else i, j]
        for j in range(n):
            count = model.pairs[0 if mixture else i, j] + PSEUDO_COUNT / n
            probability = larger(count / mass, LEAST_TRANSITION)
            if i < n:
                ahead[i, j] = behind[j, i] = probability
            else:
                ahead[width, j], behind[width, j] = probability, 1.0


@inner
def _count(
    chain: np.ndarray,
    predicted: np.ndarray,
    later: np.ndarray,
    densities: np.ndarray,
    n: int,
    breaks: np.ndarray,
    count: int,
    belief: np.ndarray,
    signals: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """From both sweeps, count the expected steps, and turn `densities` into the states' shares."""
    prior, posterior, both, shortfall = signals[2], signals[3], signals[4], densities[n]
    fill(both, count, 0.0)
    for j in range(n):
        ahead, behind, density = predicted[j], later[j], densities[j]
        for t in range(count):
            both[t] += ahead[t] * density[t] * behind[t]
    for t in range(count):
        both[t] = 1.0 / both[t]
        posterior[t] = 1.0 / posterior[t]
        prior[t] = 0.0 if breaks[t] else prior[t] * both[t]
    before = total(belief, n)
    prior[0] = prior[0] if before > 0 else 0.0
    starts = 0
    for t in range(count):
        starts += prior[t] == 0.0
    fill(pairs[n], n, 0.0)
    for t in range(count):
        if starts == 0:
            break
        if prior[t] == 0.0:
            starts -= 1
            for j in range(n):
                pairs[n, j] += predicted[j, t] * densities[j, t] * later[j, t] * both[t]
    for j in range(n):
        ahead, behind, density = predicted[j], later[j], densities[j]
        for t in range(count):
            a, b, d = ahead[t], behind[t], density[t]
            density[t] = a * b * both[t] * (d - shortfall[t])
            ahead[t] = a * d * posterior[t]
            behind[t] = b * d * prior[t]
    for i in range(n):
        for j in range(n):
            carried = belief[i] / before * later[j, 0] if before > 0 else 0.0
            pairs[i, j] = chain[i, j] * (carried + dot(predicted[i], later[j, 1:], count - 1))


@kernel
def iterate(
    kind: Any,
    start: Statistics,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    count: int,
    belief: np.ndarray,
    mode: int,
    iterations: int,
    tolerance: float,
    work: np.ndarray,
    result: Statistics,
) -> float:
    """Run Baum–Welch from `start` into `result`, until an iteration gains less than `tolerance`.

    `belief` is the filter's state before the first reading, and is moved to after the last one;
    AFRESH begins a sequence. Returns the log-likelihood before the last maximisation.
    """
    n, width = len(start.weights), lanes(len(start.weights))
    table = np.empty((n, 2 * start.values.shape[1] + 1))
    small = np.zeros((2 * width + 5, width))
    certain = small[2 * width + 4]
    fill(certain, n, CERTAIN)
    ahead, behind = small[: width + 1], small[width + 1 : 2 * width + 2]
    initial, running = small[2 * width + 2], small[2 * width + 3]
    signals, densities = work[:SHARES], work[SHARES : SHARES + n + 1]
    predicted, later = work[SHARES + n + 1 :], work[SHARES + n + 1 + width :]
    each, outlier, prior, posterior = signals[LOG_LIKELIHOOD], signals[OUTLIER], work[2], work[3]
    breaks = breaks[first:]
    copy(belief, initial, len(belief))
    for j in range(n):
        copy(start.values[j], result.values[j], start.values.shape[1])
    model, log_likelihood = start, -np.inf
    for _ in range(iterations):
        prepare(kind, certain if mode == TRANSITIONS else model.weights, model.values, table)
        _chains(model, mode == MIXTURE, ahead, behind)
        log_densities(kind, table, x, first, count, densities)
        scale_densities(densities, n, count, outlier, each)
        if mode == MIXTURE:
            for j in range(n):
                fill(predicted[j], count, ahead[0, j])
        else:
            copy(initial, running, width)
            sweep(ahead, densities, n, breaks, count, np.int64(1), running, predicted)
            fill(running, width, 0.0)
            sweep(behind, densities, n, breaks, count, np.int64(-1), running, later)
        weigh(predicted, densities, n, count, prior, posterior, each)
        shortfall = densities[n]
        for t in range(count):
            outlier[t] = 1.0 if shortfall[t] > 0.5 and outlier[t] >= FAR else 0.0
        if mode == MIXTURE:
            for t in range(count):
                posterior[t] = 1.0 / posterior[t]
            for j in range(n):
                density, weight = densities[j], ahead[0, j]
                for t in range(count):
                    density[t] = weight * (density[t] - shortfall[t]) * posterior[t]
        else:
            _count(
                ahead, predicted, later, densities, n, breaks, count, initial, signals, result.pairs
            )
            for j in range(len(belief)):
                belief[j] = predicted[j, count - 1]
        for j in range(n):
            result.weights[j] = total(densities[j], count)
        if mode != TRANSITIONS:
            fit(kind, table, x, first, count, densities, result.weights, result.values)
        if mode == MIXTURE:
            for i in range(n + 1):
                for j in range(n):
                    result.pairs[i, j] = result.weights[j] / n
        model, before, log_likelihood = result, log_likelihood, total(each, count)
        if log_likelihood - before < tolerance:
            break
    return log_likelihood


@kernel
def surprise(
    kind: Any, model: Statistics, block: Statistics, work: np.ndarray, count: int
) -> tuple[float, float, float]:
    """After `iterate` on a block: its outliers, their consecutive pairs, and its worst misfit.

    A state's misfit is the log-likelihood that it would gain by moving to its readings in the
    block, discounted where the state itself rests on few readings.
    """
    n = len(model.weights)
    tables = np.empty((2, n, 2 * model.values.shape[1] + 1))
    prepare(kind, model.weights, model.values, tables[0])
    prepare(kind, block.weights, block.values, tables[1])
    misfit = 0.0
    for j in range(n):
        weight = block.weights[j] * model.weights[j] / (block.weights[j] + model.weights[j] + 1e-9)
        # The fit to a few readings is too rough to judge by.
        if block.weights[j] > 4 + 4 * len(kind.floor):
            misfit = larger(weight * divergence(kind, tables[1, j], tables[0, j]), misfit)
    outlier = work[OUTLIER]
    return total(outlier, count), dot(outlier, outlier[1:], count - 1), misfit
