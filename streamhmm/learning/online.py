"""Online learning: how surprising a block of readings was, and the sums that take it in."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.arithmetic import dot, larger, total
from ..compiled.jit import brief_kernel, inlined
from ..emissions.shared.kernels import Compiled, divergence, pool, prepare
from .baum_welch import MIXTURE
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


@inlined
def _add(family: Compiled, into: Statistics, block: Statistics, fade: float) -> None:
    n = len(into.weights)
    for i in range(n + 1):
        for j in range(n):
            into.pairs[i, j] = fade * into.pairs[i, j] + block.pairs[i, j]
    for j in range(n):
        into.weights[j] = fade * into.weights[j] + block.weights[j]
        if block.weights[j] > 1e-9:
            pool(family, into.values[j], block.values[j], block.weights[j] / into.weights[j])


@inlined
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


def misfit_of(gains: list[float], block: np.ndarray, past: np.ndarray, d: int) -> float:
    """From what a reading of each state would gain, and the states' weights."""
    most = 0.0
    for j in range(len(gains)):
        # The fit to a few readings is too rough to judge by.
        if block[j] > 4 + 4 * d:
            most = max(most, gains[j] * block[j] * past[j] / (block[j] + past[j]))
    return most


@brief_kernel
def take_block(
    family: Compiled,
    block: Statistics,
    outlier: np.ndarray,
    tables: np.ndarray,
    mode: int,
    fade: float,
    free: int,
    recent: Statistics,
    past: Statistics,
    idle: np.ndarray,
    gains: np.ndarray,
) -> tuple[float, float]:
    """Add a block to `recent` and `past`, and count its outliers and their pairs.

    `past` fades first, and a state has `free` numbers to learn. `tables` gets those of `past`
    and of the block, and `gains` their divergences.
    """
    n, count = len(idle), len(outlier)
    for k in range(2):
        model = block if k else past
        prepare(family, model.weights, model.values, tables[k])
    for j in range(n):
        gains[j] = divergence(family, tables[1, j], tables[0, j], gains[j:])
    outliers, explained, kept = total(outlier, count), total(block.weights, n), 1.0
    for j in range(n):
        idle[j] = idle[j] + (explained + outliers) if block.weights[j] < 0.5 else 0.0
    if explained >= 1e-9:
        readings = larger(_READINGS_PER_PARAMETER * free, _LEAST_READINGS)
        if mode == MIXTURE:
            memory = _MIXTURE_GROWTH * math.sqrt(total(past.weights, n))
            kept = math.exp(-explained / larger(memory, readings))
        else:
            _forget(recent, block, readings)
        for k in range(2):
            _add(family, past if k else recent, block, fade if k else kept)
    return outliers, dot(outlier, outlier[1:], count - 1)
