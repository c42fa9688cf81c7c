"""The fast forward and backward recursion, on densities that are scaled and never all zero."""

from typing import Any

import numpy as np

from ..compiling import inner, scalar
from ..simd import WIDE, any_above, lane, lane_sum, load, load_four, repeated, repeated_four, store
from ..vectorised import copy, exp, fill, larger, log, maxima, pad, total

#: The first rows of the signals. For each reading: the best log-density of a state, the logarithm
#: of the densities' scale, and the sums of the forward sweep before and after the reading.
TOP, SHIFT, PRIOR, POSTERIOR, SIGNALS = range(5)

#: Every transition given to `sweep` is at least this, so that no step can underflow.
LEAST_TRANSITION = 1e-15

# Rescaling by a power of two is exact, and is decided late, to stay off the critical path.
_SMALL, _BOOST = 2.0**-100, 2.0**100
#: `sweep_both` rescales a belief that it finds below this. It looks at every fourth step.
_FAINT = 2.0**-50


@scalar
def lanes(n: int) -> int:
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
    even = odd = repeated_four(0.0)
    for i in range(0, chain.shape[1], 2):
        even += belief[np.uint64(i)] * load_four(chain, i, column)
        odd += belief[np.uint64(i + 1)] * load_four(chain, i + 1, column)
    return even + odd


@scalar
def _scatter(four: Any, out: np.ndarray, row: int, t: int) -> None:
    # Unsigned indices spare Numba its test for a negative one.
    for k in range(4):
        out[np.uint64(row + k), np.uint64(t)] = lane(four, k)


@inner
def sweep(
    chain: np.ndarray,
    densities: np.ndarray,
    n: int,
    breaks: np.ndarray,
    count: int,
    step: np.int64,
    belief: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write `belief @ chain` to a column of `out`, multiply by that reading's densities, go on.

    `chain` is padded with zeros to `lanes(n)` columns and rows, and has one more row: the vector to
    start from at a break, or when `belief` is zero. With `step` 1 this is the forward recursion.
    With −1, the transposed chain and a start of ones, it is the backward one. `belief` is kept
    only up to a factor, and so is each column of `out`.
    """
    width = chain.shape[1]
    start, fresh = chain[width], True
    for j in range(n):
        fresh &= belief[j] == 0.0
    first, back = (0, 0) if step > 0 else (count - 1, 1)
    if width == 4:
        # Four lanes fit in registers, which is three times as fast as the general loop below.
        a0, a1, a2, a3 = belief[0], belief[1], belief[2], belief[3]
        m00, m01, m02, m03 = chain[0, 0], chain[0, 1], chain[0, 2], chain[0, 3]
        m10, m11, m12, m13 = chain[1, 0], chain[1, 1], chain[1, 2], chain[1, 3]
        m20, m21, m22, m23 = chain[2, 0], chain[2, 1], chain[2, 2], chain[2, 3]
        m30, m31, m32, m33 = chain[3, 0], chain[3, 1], chain[3, 2], chain[3, 3]
        d0, d1 = densities[0], densities[min(1, n - 1)]
        d2, d3 = densities[min(2, n - 1)], densities[min(3, n - 1)]
        o0, o1, o2, o3 = out[0], out[1], out[2], out[3]
        coming = _BOOST if (a0 + a1) + (a2 + a3) < _SMALL else 1.0
        for k in range(count):
            t = np.uint64(first + step * k)
            boost = coming
            coming = _BOOST if ((a0 + a1) + (a2 + a3)) * boost < _SMALL else 1.0
            if fresh or breaks[t + np.uint64(back)]:
                p0, p1, p2, p3 = start[0], start[1], start[2], start[3]
                boost, coming, fresh = 1.0, 1.0, False
            else:
                p0 = (a0 * m00 + a1 * m10) + (a2 * m20 + a3 * m30)
                p1 = (a0 * m01 + a1 * m11) + (a2 * m21 + a3 * m31)
                p2 = (a0 * m02 + a1 * m12) + (a2 * m22 + a3 * m32)
                p3 = (a0 * m03 + a1 * m13) + (a2 * m23 + a3 * m33)
            o0[t], o1[t], o2[t], o3[t] = p0, p1, p2, p3
            a0, a1 = p0 * (d0[t] * boost), p1 * (d1[t] * boost)
            a2, a3 = p2 * (d2[t] * boost), p3 * (d3[t] * boost)
        belief[0], belief[1], belief[2], belief[3] = a0, a1, a2, a3
        return
    mass = 1.0 if fresh else total(belief, n)
    for k in range(count):
        t = np.uint64(first + step * k)
        boost = _BOOST if mass < _SMALL else 1.0
        if fresh or breaks[t + np.uint64(back)]:
            boost, fresh = 1.0, False
            for j in range(n):
                out[j, t] = start[j]
        else:
            for column in range(0, width, 4):
                _scatter(_times(belief, chain, column), out, column, t)
        mass = 0.0
        for j in range(n):
            belief[j] = out[j, t] * (densities[j, t] * boost)
            mass += belief[j]


@scalar
def _rows(chain: np.ndarray) -> tuple[Any, ...]:
    first, second = load_four(chain, 0, 0), load_four(chain, 1, 0)
    return first, second, load_four(chain, 2, 0), load_four(chain, 3, 0), load_four(chain, 4, 0)


@scalar
def _step(p: Any, rows: tuple[Any, ...], densities: np.ndarray, n: int, t: int) -> Any:
    """The next prediction. The densities go into the rows, which need not wait for `p`."""
    at, last = np.uint64(t), n - 1
    m0, m1 = densities[0, at] * rows[0], densities[np.uint64(min(1, last)), at] * rows[1]
    m2 = densities[np.uint64(min(2, last)), at] * rows[2]
    m3 = densities[np.uint64(min(3, last)), at] * rows[3]
    return (lane(p, 0) * m0 + lane(p, 1) * m1) + (lane(p, 2) * m2 + lane(p, 3) * m3)


@inner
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
    """`sweep` forward from `beliefs[0]`, and backward. `beliefs[1]` is scratch."""
    if n > 4:
        copy(beliefs[0], beliefs[1], ahead.shape[1])
        sweep(ahead, densities, n, breaks, count, np.int64(1), beliefs[1], predicted)
        fill(beliefs[1], n, 0.0)
        sweep(behind, densities, n, breaks, count, np.int64(-1), beliefs[1], later)
        return
    # Each step waits for the one before, so two recursions in a loop take no longer than one.
    forward, backward = _rows(ahead), _rows(behind)
    fresh = breaks[0] or total(beliefs[0], n) == 0.0
    p, q = forward[4] if fresh else _times(beliefs[0], ahead, 0), backward[4]
    for t in range(count):
        back = count - 1 - t
        _scatter(p, predicted, 0, t)
        _scatter(q, later, 0, back)
        p = forward[4] if breaks[np.uint64(t + 1)] else _step(p, forward, densities, n, t)
        q = backward[4] if breaks[np.uint64(back)] else _step(q, backward, densities, n, back)
        if t & 3 == 3 and min(lane_sum(p), lane_sum(q)) < _FAINT:
            p, q = p / lane_sum(p), q / lane_sum(q)


@inner
def weigh(
    predicted: np.ndarray, densities: np.ndarray, n: int, count: int, signals: np.ndarray
) -> None:
    """Write PRIOR and POSTERIOR."""
    pad(predicted, n, count, 1.0)
    for t in range(0, count, WIDE):
        prior = posterior = repeated(0.0)
        for j in range(n):
            prior += load(predicted, j, t)
            posterior += load(predicted, j, t) * load(densities, j, t)
        store(signals, PRIOR, t, prior)
        store(signals, POSTERIOR, t, posterior)


@inner
def add_log_chances(signals: np.ndarray, count: int, out: np.ndarray) -> None:
    """Add what each reading's log-likelihood has beyond SHIFT."""
    prior, posterior = signals[PRIOR], signals[POSTERIOR]
    for t in range(count):
        out[t] += log(posterior[t] / prior[t])
