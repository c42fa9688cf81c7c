"""Online learning, compiled from end to end: judge a block of readings, take it, and go on."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled.arithmetic import dot, larger, total
from ..compiled.jit import inner, kernel
from ..emissions.operations import divergence, pool, prepare
from .baum_welch import MIXTURE, OUTLIER, UNSCORED, iterate
from .statistics import Statistics

#: The working model remembers this many of a state's exits. With more, a transition that should
#: be zero takes longer to get there: 200 gave a quarter more error on the paper's example.
_EXITS = 30.0
#: It remembers at least this many of a state's readings, and this many for each number that the
#: state has to learn. Fewer are noisier; more are slower to leave a poor start.
_LEAST_READINGS, _READINGS_PER_PARAMETER = 100.0, 10.0
#: A mixture would take one long stay for the whole truth, so its states share one clock, with a
#: memory of this many times the root of the readings so far.
_MIXTURE_GROWTH = 8.0


class Surprise(NamedTuple):
    """What a block held that the model did not expect."""

    outliers: float
    outlier_pairs: float
    #: The most log-likelihood that a state would gain by moving to its readings in the block,
    #: discounted where the state itself rests on few readings, less a nat for each of its numbers.
    misfit: float


@inner
def _misfit(kind: Any, model: Statistics, block: Statistics, tables: np.ndarray) -> float:
    prepare(kind, model.weights, model.values, tables[0])
    prepare(kind, block.weights, block.values, tables[1])
    misfit = 0.0
    for j in range(len(model.weights)):
        weight = block.weights[j] * model.weights[j] / (block.weights[j] + model.weights[j] + 1e-9)
        # The fit to a few readings is too rough to judge by.
        if block.weights[j] > 4 + 4 * len(kind.floor):
            misfit = larger(weight * divergence(kind, tables[1, j], tables[0, j]), misfit)
    return misfit


@inner
def _add(kind: Any, into: Statistics, block: Statistics, fade: float) -> None:
    n = len(into.weights)
    for i in range(n + 1):
        for j in range(n):
            into.pairs[i, j] = fade * into.pairs[i, j] + block.pairs[i, j]
    for j in range(n):
        into.weights[j] = fade * into.weights[j] + block.weights[j]
        if block.weights[j] > 1e-9:
            pool(kind, into.values[j], block.values[j], block.weights[j] / into.weights[j])


@inner
def _forget(recent: Statistics, block: Statistics, readings: float) -> None:
    """Each state forgets on its own clock, since one clock for all would lose the absent ones.

    Its emissions fade by a factor e in so many of its `readings`, and its transitions in so many
    of its exits.
    """
    n = len(block.weights)
    for i in range(n + 1):
        left = 0.0
        for j in range(n):
            left += block.pairs[i, j] if j != i else 0.0
        kept = math.exp(-left / _EXITS)
        for j in range(n):
            recent.pairs[i, j] *= kept
        if i < n:
            recent.weights[i] *= math.exp(-block.weights[i] / readings)


@kernel
def learn_blocks(
    kind: Any,
    recent: Statistics,
    past: Statistics,
    belief: np.ndarray,
    idle: np.ndarray,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    length: int,
    mode: int,
    fade: float,
    free: int,
    work: np.ndarray,
    surprises: np.ndarray,
) -> None:
    """Add a block of `length` readings to `recent` and `past` for each row of `surprises`.

    `past` fades before each, and a state has `free` numbers to learn.
    """
    n, width = recent.values.shape
    block = Statistics(np.empty(n), np.empty((n, width)), np.empty((n + 1, n)))
    tables, outlier = np.empty((2, n, 2 * width + 1)), work[OUTLIER]
    readings = larger(_READINGS_PER_PARAMETER * free, _LEAST_READINGS)
    once: Any = np.int64(1)  # For a literal, `iterate` would be compiled a second time.
    for k in range(len(surprises)):
        start = first + k * length
        iterate(kind, recent, x, breaks, start, length, belief, mode, once, UNSCORED, work, block)
        surprises[k, 0] = outliers = total(outlier, length)
        surprises[k, 1] = dot(outlier, outlier[1:], length - 1)
        surprises[k, 2] = _misfit(kind, past, block, tables) - free
        explained, kept = total(block.weights, n), 1.0
        for j in range(n):
            idle[j] = idle[j] + (explained + outliers) if block.weights[j] < 0.5 else 0.0
        if explained < 1e-9:
            continue
        if mode == MIXTURE:
            memory = _MIXTURE_GROWTH * math.sqrt(total(past.weights, n))
            kept = math.exp(-explained / larger(memory, readings))
        else:
            _forget(recent, block, readings)
        _add(kind, recent, block, kept)
        _add(kind, past, block, fade)
