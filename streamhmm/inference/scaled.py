"""The fast forward and backward recursion, on densities that are scaled and never all zero."""

from typing import Any

import numpy as np

from ..compiled.arithmetic import copy, exp, larger, maxima, pad, total
from ..compiled.jit import inlined, inner, scalar, variable
from ..compiled.simd import (
    WIDE,
    any_above,
    lane,
    lane_sum,
    load,
    load_four,
    repeated,
    repeated_four,
    store,
)

#: The log-density that states give a wholly missing reading; a real one gets at least `FAR`.
MISSING = -1e300
FAR = -1e250

#: The first rows of the signals. For each reading: the best log-density of a state, the logarithm
#: of the densities' scale, and what its likelihood has beyond that.
TOP, SHIFT, CHANCE, SIGNALS = range(4)

#: Every transition given to `sweep` is at least this, so that no step can underflow.
LEAST_TRANSITION = 1e-15

# A belief is looked at every fourth step, and raised if it has become small. Rescaling by a power
# of two is exact, so that it does not matter when that happens.
_SMALL, _BOOST = 2.0**-50, 2.0**50


def padded(n: int) -> int:
    """How many rows `sweep` needs for n states."""
    return (n + 3) // 4 * 4


@inner
def scale_densities(densities: np.ndarray, n: int, count: int, signals: np.ndarray) -> None:
    """Turn the log-densities of n states and of outliers into densities with a maximum of 1.

    A reading that every state finds less likely than the outlier density has the shortfall added
    to all of them, so that it says nothing about the state. That shortfall, which is 0 for an
    ordinary reading and 1 for a glitch or a missing one, replaces row n. Writes TOP and SHIFT.

    Here and below, rows have room for `WIDE` more columns than `count`.
    """
    pad(densities, n + 1, count, 0.0)
    for t in range(0, count, WIDE):
        top, outlier = maxima(densities, n, t), load(densities, n, t)
        shift = larger(top, outlier)
        shortfall = 1.0 - exp(top - shift) if any_above(outlier, top) else repeated(0.0)
        store(signals, TOP, t, top)
        store(signals, SHIFT, t, shift)
        store(densities, n, t, shortfall)
        for j in range(n):
            store(densities, j, t, exp(load(densities, j, t) - shift) + shortfall)


@scalar
def _times(belief: np.ndarray, chain: np.ndarray, column: int) -> Any:
    """Four entries of `belief @ chain`."""
    a = b = c = d = repeated_four(0.0)
    for i in range(0, chain.shape[1], 4):
        a += belief[np.uint64(i)] * load_four(chain, i, column)
        b += belief[np.uint64(i + 1)] * load_four(chain, i + 1, column)
        c += belief[np.uint64(i + 2)] * load_four(chain, i + 2, column)
        d += belief[np.uint64(i + 3)] * load_four(chain, i + 3, column)
    return (a + b) + (c + d)


@scalar
def _scatter(vector: Any, out: np.ndarray, row: int, t: int) -> None:
    # Unsigned indices spare Numba its test for a negative one.
    for k in range(4):
        out[np.uint64(row + k), np.uint64(t)] = lane(vector, k)


@inlined
def _any_step(
    chain: np.ndarray,
    densities: np.ndarray,
    n: int,
    t: int,
    begins: bool,
    belief: np.ndarray,
    out: np.ndarray,
) -> None:
    """One reading, for any number of states."""
    width, at = chain.shape[1], np.uint64(t)
    if begins:
        for j in range(n):
            out[j, at] = chain[width, j]
    else:
        for column in range(0, width, 4):
            _scatter(_times(belief, chain, column), out, column, t)
    for j in range(n):
        belief[j] = out[j, at] * densities[j, at]
    while t & 3 == 0 and 0.0 < total(belief, n) < _SMALL:
        for j in range(n):
            belief[j] *= _BOOST


@scalar
def _dot(a: tuple[float, ...], b: np.ndarray, j: int) -> float:
    return (a[0] * b[0, j] + a[1] * b[1, j]) + (a[2] * b[2, j] + a[3] * b[3, j])


@inlined
def sweep(
    chain: np.ndarray,
    densities: np.ndarray,
    n: int,
    breaks: np.ndarray,
    count: int,
    belief: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write `belief @ chain` to a column of `out`, multiply by that reading's densities, go on.

    `chain` has zeros up to `padded(n)` columns and rows, and then one more row: the vector to
    start from at a break, or when `belief` is zero. `belief` is kept only up to a factor, and so is
    each column of `out`.
    """
    fresh = total(belief, n) == 0.0
    if n > 4:
        for t in range(count):
            _any_step(chain, densities, n, t, fresh or breaks[t], belief, out)
            fresh = False
        return
    # Four states fit in registers. As single numbers they wait for no shuffle between lanes.
    c0, c1, c2, c3 = variable(0), variable(1), variable(2), variable(3)
    d0, d1 = densities[0], densities[1 % n]
    d2, d3 = densities[2 % n], densities[3 % n]
    a = belief[0], belief[1], belief[2], belief[3]
    for t in range(count):
        while t & 3 == 0 and 0.0 < (a[0] + a[1]) + (a[2] + a[3]) < _SMALL:
            a = a[0] * _BOOST, a[1] * _BOOST, a[2] * _BOOST, a[3] * _BOOST
        at = np.uint64(t)
        if fresh or breaks[at]:
            p, fresh = (chain[4, 0], chain[4, 1], chain[4, 2], chain[4, 3]), False
        else:
            p = _dot(a, chain, c0), _dot(a, chain, c1), _dot(a, chain, c2), _dot(a, chain, c3)
        out[0, at], out[1, at], out[2, at], out[3, at] = p
        a = p[0] * d0[at], p[1] * d1[at], p[2] * d2[at], p[3] * d3[at]
    belief[0], belief[1], belief[2], belief[3] = a


@scalar
def _rows(chain: np.ndarray) -> tuple[Any, ...]:
    first, second = load_four(chain, 0, 0), load_four(chain, 1, 0)
    return first, second, load_four(chain, 2, 0), load_four(chain, 3, 0), load_four(chain, 4, 0)


@scalar
def _step(p: Any, rows: tuple[Any, ...], densities: np.ndarray, n: int, t: int) -> Any:
    """The next prediction. The densities go into the rows, which need not wait for `p`."""
    at = np.uint64(t)
    m0, m1 = densities[0, at] * rows[0], densities[np.uint64(n > 1), at] * rows[1]
    m2 = densities[np.uint64(2 * (n > 2)), at] * rows[2]
    m3 = densities[np.uint64(3 * (n > 3)), at] * rows[3]
    return (lane(p, 0) * m0 + lane(p, 1) * m1) + (lane(p, 2) * m2 + lane(p, 3) * m3)


@inlined
def sweep_both(
    ahead: np.ndarray,
    behind: np.ndarray,
    densities: np.ndarray,
    n: int,
    breaks: np.ndarray,
    count: int,
    beliefs: np.ndarray,
    predicted: np.ndarray,
    later: np.ndarray,
) -> None:
    """`sweep` forward from `beliefs[0]`, and backward from ones with the transposed chain.

    Each step waits for the one before, so two recursions in a loop take little longer than one.
    The next two rows of `beliefs` are scratch.
    """
    fresh = breaks[0] or total(beliefs[0], n) == 0.0
    if n > 4:
        copy(beliefs[0], beliefs[1], n)
        for t in range(count):
            for way in range(2):
                at, begins = t, breaks[t] if t else fresh
                if way:
                    at, begins = count - 1 - t, breaks[count - t] or t == 0
                chain, out = (behind, later) if way else (ahead, predicted)
                _any_step(chain, densities, n, at, begins, beliefs[1 + way], out)
        return
    forward, backward = _rows(ahead), _rows(behind)
    p, q = forward[4] if fresh else _times(beliefs[0], ahead, variable(0)), backward[4]
    for t in range(count):
        back = count - 1 - t
        _scatter(p, predicted, variable(0), t)
        _scatter(q, later, variable(0), back)
        p = forward[4] if breaks[np.uint64(t + 1)] else _step(p, forward, densities, n, t)
        q = backward[4] if breaks[np.uint64(back)] else _step(q, backward, densities, n, back)
        if t & 3 == 3 and (lane_sum(p) < _SMALL or lane_sum(q) < _SMALL):
            p, q = p / lane_sum(p), q / lane_sum(q)


@inlined
def update(
    predicted: np.ndarray, densities: np.ndarray, n: int, count: int, chances: np.ndarray
) -> None:
    """Turn predictions into the states' probabilities, and write each one's mean density."""
    pad(predicted, n, count, 1.0)
    for t in range(0, count, WIDE):
        prior = posterior = repeated(0.0)
        for j in range(n):
            prior += load(predicted, j, t)
            posterior += load(predicted, j, t) * load(densities, j, t)
        store(chances, 0, t, posterior / prior)
        scale = 1.0 / posterior
        for j in range(n):
            store(predicted, j, t, load(predicted, j, t) * load(densities, j, t) * scale)
