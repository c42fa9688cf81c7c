"""Expectation–maximisation over a stretch of the window, compiled from end to end."""

from typing import Any

import numpy as np

from ..compiled.arithmetic import (
    add_products,
    aligned,
    aligned_array,
    copy,
    fill,
    larger,
    pad,
    total,
)
from ..compiled.jit import inner, kernel
from ..compiled.simd import WIDE, any_above, lane_sum, load, repeated, store
from ..emissions.base import CERTAIN
from ..emissions.operations import FAR, fit, log_densities, prepare
from ..inference import scaled
from ..inference.scaled import LEAST_TRANSITION, POSTERIOR, PRIOR, lanes
from .statistics import PSEUDO_COUNT, Statistics

#: What is learned. A MIXTURE takes the readings as independent.
EVERYTHING, TRANSITIONS, MIXTURE = range(3)

#: After a run, these rows of the work array hold whether each reading is an outlier, and its
#: log-likelihood; from SHARES on there is each state's share of the reading.
OUTLIER, LOG_LIKELIHOOD, _LINKS, SHARES = (
    scaled.TOP,
    scaled.SHIFT,
    scaled.SIGNALS,
    scaled.SIGNALS + 1,
)

AFRESH = np.empty(0)
#: As a tolerance: no log-likelihood is wanted, which saves a tenth of the time.
UNSCORED = np.inf


def work_array(n: int, count: int) -> np.ndarray:
    """Scratch for up to n states. The odd length keeps its rows out of the same cache sets."""
    return aligned_array(SHARES + 3 * n + 7, (count // WIDE + 3) * WIDE)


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
def _share_out(
    predicted: np.ndarray,
    later: np.ndarray,
    densities: np.ndarray,
    count: int,
    signals: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Turn `densities` into the states' shares, and the sweeps into the two halves of each step.

    Also count the `starts` of sequences, and write PRIOR and POSTERIOR.
    """
    n = len(starts)
    fill(starts, n, 0.0)
    pad(predicted, n, count, 1.0)
    pad(later, n, count, 1.0)
    pad(signals[_LINKS:], 1, count, 1.0)
    for t in range(0, count, WIDE):
        prior = posterior = both = repeated(0.0)
        for j in range(n):
            a, d = load(predicted, j, t), load(densities, j, t)
            prior, posterior, both = prior + a, posterior + a * d, both + a * d * load(later, j, t)
        store(signals, PRIOR, t, prior)
        store(signals, POSTERIOR, t, posterior)
        posterior, both, shortfall = 1.0 / posterior, 1.0 / both, load(densities, n, t)
        begins = 1.0 - load(signals, _LINKS, t)
        has_start = any_above(begins, 0.0)
        for j in range(n):
            a, b, d = load(predicted, j, t), load(later, j, t) * both, load(densities, j, t)
            store(densities, j, t, a * b * (d - shortfall))
            store(predicted, j, t, a * d * posterior)
            store(later, j, t, b * d * prior)
            if has_start:
                starts[j] += lane_sum(a * b * d * begins)


@inner
def _count(
    chain: np.ndarray,
    predicted: np.ndarray,
    later: np.ndarray,
    densities: np.ndarray,
    breaks: np.ndarray,
    count: int,
    belief: np.ndarray,
    signals: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """From both sweeps, count the expected steps, and turn `densities` into the states' shares."""
    n, links = pairs.shape[1], signals[_LINKS]
    before = total(belief, n)
    for t in range(count):
        links[t] = 0.0 if breaks[t] else 1.0
    links[0] = links[0] if before > 0 else 0.0
    _share_out(predicted, later, densities, count, signals, pairs[n])
    for i in range(n):
        for j in range(n):
            pairs[i, j] = belief[i] / before * later[j, 0] if links[0] else 0.0
    add_products(predicted, signals[_LINKS:], later, 1, count, pairs)
    for i in range(n):
        for j in range(n):
            pairs[i, j] *= chain[i, j]


@inner
def _mix(
    weights: np.ndarray, densities: np.ndarray, n: int, count: int, signals: np.ndarray
) -> None:
    """Turn `densities` into the shares of a mixture's states, and write PRIOR and POSTERIOR."""
    fill(signals[PRIOR], count, total(weights, n))
    for t in range(0, count, WIDE):
        posterior = repeated(0.0)
        for j in range(n):
            posterior += weights[j] * load(densities, j, t)
        store(signals, POSTERIOR, t, posterior)
        posterior, shortfall = 1.0 / posterior, load(densities, n, t)
        for j in range(n):
            store(densities, j, t, weights[j] * (load(densities, j, t) - shortfall) * posterior)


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
    small = aligned(2 * width + 6, width)
    fill(small.reshape(-1), small.size, 0.0)
    certain = small[2 * width + 5]
    fill(certain, n, CERTAIN)
    ahead, behind = small[: width + 1], small[width + 1 : 2 * width + 2]
    beliefs = small[2 * width + 2 :]
    signals, densities = work[:SHARES], work[SHARES : SHARES + n + 1]
    predicted, later = work[SHARES + n + 1 :], work[SHARES + n + 1 + width :]
    each, outlier, shortfall = signals[LOG_LIKELIHOOD], signals[OUTLIER], densities[n]
    breaks = breaks[first:]
    copy(belief, beliefs[0], len(belief))
    for j in range(n):
        copy(start.values[j], result.values[j], start.values.shape[1])
    model, log_likelihood = start, -np.inf
    for _ in range(iterations):
        prepare(kind, certain if mode == TRANSITIONS else model.weights, model.values, table)
        _chains(model, mode == MIXTURE, ahead, behind)
        log_densities(kind, table, x, first, count, densities)
        scaled.scale_densities(densities, n, count, signals)
        for t in range(count):
            outlier[t] = 1.0 if (shortfall[t] > 0.5) & (outlier[t] >= FAR) else 0.0
        if mode == MIXTURE:
            _mix(ahead[0], densities, n, count, signals)
        else:
            scaled.sweep_both(ahead, behind, densities, n, breaks, count, beliefs, predicted, later)
            _count(
                ahead, predicted, later, densities, breaks, count, beliefs[0], signals, result.pairs
            )
            for j in range(len(belief)):
                belief[j] = predicted[j, count - 1]
        if mode == TRANSITIONS:
            for j in range(n):
                result.weights[j] = total(densities[j], count)
        else:
            fit(kind, table, x, first, count, densities, result.weights, result.values)
        if mode == MIXTURE:
            for i in range(n + 1):
                for j in range(n):
                    result.pairs[i, j] = result.weights[j] / n
        if tolerance == UNSCORED:
            break
        scaled.add_log_chances(signals, count, each)
        model, before, log_likelihood = result, log_likelihood, total(each, count)
        if log_likelihood - before < tolerance:
            break
    return log_likelihood
