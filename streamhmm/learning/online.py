"""Online learning: how surprising a block of readings was, and the sums that take it in."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.arithmetic import dot, larger, smaller, total
from ..compiled.jit import brief_kernel, inlined
from ..emissions.shared.kernels import Compiled, divergence, pool, prepare
from .baum_welch import MIXTURE
from .statistics import PSEUDO_COUNT, Statistics

#: The working model remembers this many of a state's exits. With more, a transition that should
#: be zero takes longer to get there: 200 gave a quarter more error on the paper's example.
_EXITS = 30.0
#: It remembers at least this many of a state's readings, and this many for each number that the
#: state has to learn. Fewer are noisier; more are slower to leave a poor start.
_LEAST_READINGS, _READINGS_PER_PARAMETER = 100.0, 10.0
#: Its noise biases the reported model, so it also remembers this many times the root of all the
#: state's readings.
_GROWTH = 4.0
#: The working model loses this many counts of each step that the readings have not asked for more
#: of, times the root of the block's share in them. One that they have asked for by a standard
#: deviation is left alone, and beyond that it gains so many times as much.
_PRUNING, _MOST_PRUNING, _REVIVAL = 0.15, 1.2, 5.0
#: A mixture would take one long stay for the whole truth, so its states share one clock, with a
#: memory of this many times the root of the readings so far.
_MIXTURE_GROWTH = 8.0
#: A state misfits its readings if it would gain this many nats more than chance would have it.
_MISFIT = 20.0


class Surprise(NamedTuple):
    """What a block held that the model did not expect."""

    outliers: float
    outlier_pairs: float
    #: The most log-likelihood that a state would gain by moving to its readings in the block,
    #: discounted where the state itself rests on few readings, less a nat for each of its numbers.
    misfit: float

    @property
    def misfits(self) -> bool:
        return self.misfit > _MISFIT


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
def _forget(recent: Statistics, past: Statistics, block: Statistics, readings: float) -> None:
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
            memory = larger(_GROWTH * math.sqrt(past.weights[i]), readings)
            recent.weights[i] *= math.exp(-block.weights[i] / memory)


@brief_kernel
def follow_demand(
    before: np.ndarray,
    block: np.ndarray,
    weights: np.ndarray,
    fade: float,
    demand: np.ndarray,
    after: np.ndarray,
) -> None:
    """Push the working model's steps, which were `before` a block and are `after` it.

    Where states overlap, EM takes hundreds of blocks to bring a small transition to zero, or back
    from there. So `demand` sums the likelihood's slope along each transition, and its square, and
    the steps go the way that they point. `weights` are the states' readings before the block.
    """
    n = len(weights)
    for i in range(n):
        steps, mass = total(block[i], n), total(before[i], n) + PSEUDO_COUNT
        renewed = 1 - math.exp((block[i, i] - steps) / _EXITS)
        most = _MOST_PRUNING * math.sqrt(steps / (weights[i] + steps + 1.0))
        for j in range(n):
            slope = block[i, j] * mass / (before[i, j] + PSEUDO_COUNT / n) - steps
            demand[0, i, j] = slopes = fade * demand[0, i, j] + slope
            demand[1, i, j] = squares = fade * fade * demand[1, i, j] + slope * slope
            error = 1.0 / math.sqrt(squares + 1e-9)
            z = slopes * error - 1.0
            push = larger(smaller(z, 1.0) * _REVIVAL, larger(z, -1.0))
            push *= renewed * smaller(_PRUNING * error * steps, most)
            after[i, j] += larger(push, -0.5 * after[i, j])


def misfit_of(gains: list[float], block: np.ndarray, past: np.ndarray, d: int) -> float:
    """From what a reading of each state would gain, and the states' weights."""
    most = 0.0
    for gain, new, old in zip(gains, block.tolist(), past.tolist(), strict=True):
        # The fit to a few readings is too rough to judge by.
        if new > 4 + 4 * d:
            most = max(most, gain * new * old / (new + old))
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
            _forget(recent, past, block, readings)
        for k in range(2):
            _add(family, past if k else recent, block, fade if k else kept)
    return outliers, dot(outlier, outlier[1:], count - 1)
