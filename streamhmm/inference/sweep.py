"""The fast forward and backward recursion, on densities that are scaled and never all zero."""

import numpy as np

from ..compiling import inner, scalar
from ..vectorised import column_maxima, exp, fill, four_columns, larger, log, total

#: Every transition given to `sweep` is at least this, so that no step can underflow.
LEAST_TRANSITION = 1e-15

# Rescaling by a power of two is exact, and is decided late, to stay off the critical path.
_SMALL, _BOOST = 2.0**-100, 2.0**100
# Unsigned indices spare Numba its test for a negative one.
_ONE, _TWO, _THREE = np.uint64(1), np.uint64(2), np.uint64(3)


@scalar
def lanes(n: int) -> int:
    """How many rows `sweep` needs for n states."""
    return (n + 3) // 4 * 4


@inner
def scale_densities(
    densities: np.ndarray, n: int, count: int, top: np.ndarray, shift: np.ndarray
) -> None:
    """Turn the log-densities of n states and of outliers into densities with a maximum of 1.

    A reading that every state finds less likely than the outlier density has the shortfall added
    to all of them, so that it says nothing about the state. That shortfall, which is 0 for an
    ordinary reading and 1 for a glitch or a missing one, replaces row n. `top` gets the best
    log-density of a state, and `shift` the logarithm of the scale.
    """
    column_maxima(densities, n, count, top)
    shortfall = densities[n]
    outliers = 0
    for t in range(count):
        outliers += top[t] < shortfall[t]
        shift[t] = larger(top[t], shortfall[t])
        shortfall[t] = 0.0
    for t in range(count if outliers else 0):
        shortfall[t] = 1.0 - exp(top[t] - shift[t])
    for j in range(n):
        row = densities[j]
        for t in range(count):
            row[t] = exp(row[t] - shift[t]) + shortfall[t]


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
            for group in range(width // 4):
                c = np.uint64(4 * group)
                p0, p1, p2, p3 = four_columns(belief, chain, c)
                out[c, t], out[c + _ONE, t], out[c + _TWO, t], out[c + _THREE, t] = p0, p1, p2, p3
        mass = 0.0
        for j in range(n):
            belief[j] = out[j, t] * (densities[j, t] * boost)
            mass += belief[j]


@inner
def weigh(
    predicted: np.ndarray,
    densities: np.ndarray,
    n: int,
    count: int,
    prior: np.ndarray,
    posterior: np.ndarray,
    log_likelihood: np.ndarray,
) -> None:
    """Sum each column of a forward sweep, before and after its reading.

    `log_likelihood` comes in as the `shift` of `scale_densities`, and goes out complete.
    """
    fill(prior, count, 0.0)
    fill(posterior, count, 0.0)
    for j in range(n):
        belief, density = predicted[j], densities[j]
        for t in range(count):
            prior[t] += belief[t]
            posterior[t] += belief[t] * density[t]
    for t in range(count):
        log_likelihood[t] += log(posterior[t] / prior[t])
