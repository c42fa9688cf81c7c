"""Expectation–maximisation over a stretch of the window, compiled from end to end."""

from typing import NamedTuple, Self

import numpy as np

from ..compiled.arithmetic import add_products, copy, fill, larger, log, pad, passing_scratch, total
from ..compiled.jit import inlined, kernel, variable
from ..compiled.simd import WIDE, any_above, lane_sum, load, repeated, store
from ..emissions.shared.base import CERTAIN
from ..emissions.shared.kernels import Compiled, fit, log_densities, prepare
from ..inference import scaled
from ..inference.scaled import CHANCE, FAR, LEAST_TRANSITION, SHIFT, SIGNALS, TOP, padded
from .statistics import PSEUDO_COUNT, Statistics

#: What is learned. A MIXTURE takes the readings as independent.
EVERYTHING, TRANSITIONS, MIXTURE = range(3)

#: After a run, these rows of the work array hold whether each reading is an outlier, and its
#: log-likelihood; from SHARES on there is each state's share of the reading.
OUTLIER, LOG_LIKELIHOOD, _LINKS, SHARES = TOP, SHIFT, SIGNALS, SIGNALS + 1

AFRESH = np.empty(0)
#: As a tolerance: no log-likelihood is wanted, which saves a tenth of the time.
UNSCORED = np.inf


class Scratch(NamedTuple):
    """Room for `iterate`."""

    work: np.ndarray
    tables: np.ndarray
    #: The two matrices that `sweep` takes, three beliefs, and the weights of given emissions.
    chains: np.ndarray

    @classmethod
    def of(cls, model: Statistics, count: int) -> Self:
        n, width = model.values.shape
        work = passing_scratch(SHARES + 3 * padded(n) + 1, count)
        return cls(work, np.empty((2, n, 2 * width + 1)), np.zeros((2 * padded(n) + 6, padded(n))))


@inlined
def _chains(pairs: np.ndarray, mixture: bool, ahead: np.ndarray, behind: np.ndarray) -> None:
    """Fill the two matrices that `sweep` takes."""
    n = pairs.shape[1]
    for i in range(n + 1):
        # A mixture is a chain whose rows are all alike.
        counts = pairs[0 if mixture else i]
        mass = total(counts, n) + PSEUDO_COUNT
        for j in range(n):
            probability = larger((counts[j] + PSEUDO_COUNT / n) / mass, LEAST_TRANSITION)
            if i < n:
                ahead[i, j] = behind[j, i] = probability
            else:
                ahead[-1, j], behind[-1, j] = probability, 1.0


@inlined
def _share_out(
    predicted: np.ndarray,
    later: np.ndarray,
    densities: np.ndarray,
    count: int,
    signals: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Turn `densities` into the states' shares, and the sweeps into the two halves of each step.

    Also count the `starts` of sequences, and write CHANCE.
    """
    n = len(starts)
    fill(starts, n, 0.0)
    pad(predicted, n, count, 1.0)
    pad(later, n, count, 1.0)
    pad(signals[_LINKS:], variable(1), count, 1.0)
    for t in range(0, count, WIDE):
        prior = posterior = both = repeated(0.0)
        for j in range(n):
            a, d = load(predicted, j, t), load(densities, j, t)
            prior, posterior, both = prior + a, posterior + a * d, both + a * d * load(later, j, t)
        store(signals, CHANCE, t, posterior / prior)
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


@inlined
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
    add_products(predicted, signals[_LINKS:], later, variable(1), count, pairs)
    for i in range(n):
        for j in range(n):
            pairs[i, j] *= chain[i, j]


@kernel
def iterate(
    family: Compiled,
    start: Statistics,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    count: int,
    belief: np.ndarray,
    mode: int,
    iterations: int,
    tolerance: float,
    room: Scratch,
    result: Statistics,
) -> float:
    """Run Baum–Welch from `start` into `result`, until an iteration gains less than `tolerance`.

    `result` begins as a copy of `start`. `belief` is the filter's state before the first reading,
    and is moved to after the last one; AFRESH begins a sequence. Returns the log-likelihood before
    the last maximisation.
    """
    work, table, chains = room.work, room.tables[0], room.chains
    n, width = len(table), chains.shape[1]
    ahead, behind, certain = chains[: width + 1], chains[width + 1 : -4], chains[-1]
    fill(certain, n, CERTAIN)
    densities, predicted = work[SHARES:], work[SHARES + n + 1 :]
    each, chance, outlier, shortfall = (
        work[LOG_LIKELIHOOD],
        work[CHANCE],
        work[OUTLIER],
        densities[n],
    )
    later, begins, beliefs = predicted[width:], breaks[first:], chains[-4:]
    copy(belief, beliefs[0], len(belief))
    model, log_likelihood = start, -np.inf
    for _ in range(iterations):
        prepare(family, certain if mode == TRANSITIONS else model.weights, model.values, table)
        _chains(model.pairs, mode == MIXTURE, ahead, behind)
        log_densities(family, table, x, breaks, first, count, densities)
        scaled.scale_densities(densities, n, count, work)
        for t in range(count):
            outlier[t] = 1.0 if (shortfall[t] > 0.5) & (outlier[t] >= FAR) else 0.0
        scaled.sweep_both(ahead, behind, densities, n, begins, count, beliefs, predicted, later)
        _count(ahead, predicted, later, densities, begins, count, beliefs[0], work, result.pairs)
        for j in range(len(belief)):
            belief[j] = predicted[j, count - 1]
        if mode == TRANSITIONS:
            for j in range(n):
                result.weights[j] = total(densities[j], count)
        else:
            fit(family, (table, x, breaks, first, count), densities, result)
        if mode == MIXTURE:
            for i in range(n + 1):
                for j in range(n):
                    result.pairs[i, j] = result.weights[j] / n
        if tolerance == UNSCORED:
            break
        for t in range(count):
            each[t] += log(chance[t])
        model, before, log_likelihood = result, log_likelihood, total(each, count)
        if log_likelihood - before < tolerance:
            break
    return log_likelihood
