"""Kernels for a Gaussian over d features, with full covariance.

A state's values are its mean (d) and covariance (d²). Its row of the table goes on with the
inverse of the covariance's Cholesky factor (d²), and ends with the log-density at the mean.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..compiled.arithmetic import add_products, aligned, copy, dot, fill, larger, pad, total
from ..compiled.jit import inner, inner_allocating
from ..compiled.simd import WIDE, load, repeated, store
from .operations import FAR, MISSING, OUTLIER_NATS, register

_LOG_2PI = math.log(2 * math.pi)
_TILE = 256
#: Correlations are shrunk in a state with fewer readings a feature than this. Without it, a state
#: of d readings has a singular covariance and an unbeatable likelihood.
_READINGS_PER_FEATURE = 4.0
#: The log-density of ordinary readings scatters as √features, and outliers must lie below that.
_SCATTER_NATS = 3.0


class Multivariate(NamedTuple):
    floor: np.ndarray
    background: np.ndarray


@inner
def _whiten(matrix: np.ndarray, d: int, floor: np.ndarray, out: np.ndarray) -> float:
    """Write the inverse Cholesky factor of a flat d × d matrix; return half its log-determinant.

    A pivot below `floor` is raised to it, and the matrix's diagonal with it.
    """
    half_log = 0.0
    fill(out, d * d, 0.0)
    for f in range(d):
        for g in range(f + 1):
            rest = matrix[f * d + g]
            for k in range(g):
                rest -= out[f * d + k] * out[g * d + k]
            if g < f:
                out[f * d + g] = rest / out[g * d + g]
            else:
                pivot = larger(rest, larger(floor[f] * floor[f], 1e-10 * matrix[f * d + f]))
                matrix[f * d + f] += pivot - rest
                out[f * d + f] = math.sqrt(pivot)
                half_log += 0.5 * math.log(pivot)
    for f in range(d):
        out[f * d + f] = 1.0 / out[f * d + f]
        for g in range(f):
            rest = 0.0
            for k in range(g, f):
                rest -= out[f * d + k] * out[k * d + g]
            out[f * d + g] = rest * out[f * d + f]
    return half_log


@inner
def _prepare(
    kind: Multivariate, weights: np.ndarray, values: np.ndarray, table: np.ndarray
) -> None:
    d, width = len(kind.floor), values.shape[1]
    for j in range(len(values)):
        row = table[j]
        fill(row, len(row), 0.0)
        copy(values[j], row, width)
        trust = min(1.0, weights[j] / (_READINGS_PER_FEATURE * d))
        for f in range(d):
            for g in range(d):
                row[d + f * d + g] *= 1.0 if f == g else trust
        row[-1] = -0.5 * d * _LOG_2PI - _whiten(row[d:], d, kind.floor, row[width:])


@inner
def _impute(
    whitener: np.ndarray, centred: np.ndarray, t: int, absent: np.ndarray, scratch: np.ndarray
) -> tuple[int, float]:
    """Replace the NaNs in column `t` of `centred` by their conditional means.

    Returns how many there were, and what to add to the log-density of the completed reading to
    get that of the observed part. `absent` lists them, and `scratch[1]` holds a triangular R
    for which RᵀR is their conditional covariance.
    """
    d, m = len(centred), 0
    for f in range(d):
        if centred[f, t] != centred[f, t]:
            centred[f, t] = 0.0
            absent[m] = f
            m += 1
    precision, root, white, pull, floor = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for f in range(d):
        white[f] = 0.0
        for g in range(f + 1):
            white[f] += whitener[f * d + g] * centred[g, t]
    for a in range(m):
        pull[a] = floor[a] = 0.0
        for f in range(absent[a], d):
            pull[a] -= whitener[f * d + absent[a]] * white[f]
        for b in range(a + 1):
            entry = 0.0
            for f in range(absent[a], d):
                entry += whitener[f * d + absent[a]] * whitener[f * d + absent[b]]
            precision[a * m + b] = entry
    half_log = _whiten(precision, m, floor, root)
    for a in range(m):
        step = 0.0
        for b in range(a + 1):
            step += root[a * m + b] * pull[b]
        for b in range(a + 1):
            centred[absent[b], t] += root[a * m + b] * step
    return m, 0.5 * m * _LOG_2PI - half_log


@inner
def _add_doubt(
    root: np.ndarray, absent: np.ndarray, m: int, share: float, square: np.ndarray
) -> None:
    """Add the conditional covariance of imputed features, or they would seem too well known."""
    for a in range(m):
        for b in range(a + 1):
            for k in range(a, m):
                square[absent[a] * len(absent) + absent[b]] += (
                    share * root[k * m + a] * root[k * m + b]
                )


@inner
def _centre(
    x: np.ndarray, first: int, count: int, mean: np.ndarray, centred: np.ndarray, seen: np.ndarray
) -> None:
    """Subtract the mean from a tile, and count the features that each reading has."""
    fill(seen, count, 0.0)
    for f in range(len(x)):
        readings, row, middle = x[f, first:], centred[f], mean[f]
        for t in range(count):
            row[t] = readings[t] - middle
            seen[t] += 1.0 if readings[t] == readings[t] else 0.0


@inner
def _squares(whitener: np.ndarray, tile: np.ndarray, d: int, count: int) -> None:
    """Write the squared lengths of the whitened readings to the tile's last row."""
    pad(tile, d, count, 0.0)
    for t in range(0, count, WIDE):
        square = repeated(0.0)
        # Four rows at a time share each load. The odd ones come first, where rows are shortest.
        for f in range(d % 4):
            white = repeated(0.0)
            for g in range(f + 1):
                white += whitener[np.uint64(f * d + g)] * load(tile, g, t)
            square += white * white
        for f in range(d % 4, d, 4):
            a = b = c = e = repeated(0.0)
            for g in range(f + 4):
                feature, at = load(tile, g, t), f * d + g
                a += whitener[np.uint64(at)] * feature
                b += whitener[np.uint64(at + d)] * feature
                c += whitener[np.uint64(at + 2 * d)] * feature
                e += whitener[np.uint64(at + 3 * d)] * feature
            square += (a * a + b * b) + (c * c + e * e)
        store(tile, d + 1, t, square)


@inner_allocating
def _scratch(d: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    tile = aligned(d + 2, (min(count, _TILE) // WIDE + 3) * WIDE)
    return tile, np.empty(d, np.int64), np.empty((5, d * d))


def _with_scratch(function: Callable[..., None]) -> Callable[..., None]:
    """Allocate outside the loops, which then need not count references to each row they take."""

    @inner_allocating
    def call(kind: Multivariate, table: Any, x: Any, first: int, count: int, *rest: Any) -> None:
        function(_scratch(len(x), count), kind, table, x, first, count, *rest)

    return call


@inner
def _log_densities(
    space: tuple[np.ndarray, np.ndarray, np.ndarray],
    kind: Multivariate,
    table: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    out: np.ndarray,
) -> None:
    d, n, (tile, absent, scratch) = len(x), len(table), space
    centred, seen, squares = tile[:d], tile[d], tile[d + 1]
    for start in range(0, count, _TILE):
        size = min(_TILE, count - start)
        for j in range(n):
            whitener, row = table[j, d + d * d :], out[j, start:]
            _centre(x, first + start, size, table[j], centred, seen)
            fill(row, size, table[j, -1])
            for t in range(0 if total(seen, size) == d * size else size):
                if 0 < seen[t] < d:
                    row[t] += _impute(whitener, centred, t, absent, scratch)[1]
            _squares(whitener, tile, d, size)
            for t in range(size):
                row[t] = larger(row[t] - 0.5 * squares[t], FAR) if seen[t] > 0 else MISSING
        row = out[n, start:]
        for t in range(size):
            margin = OUTLIER_NATS + _SCATTER_NATS * (math.sqrt(seen[t]) - 1)
            row[t] = -margin if seen[t] > 0 else 0.0
        for f in range(d):
            readings, background = x[f, first + start :], kind.background[f]
            for t in range(size):
                row[t] += background if readings[t] == readings[t] else 0.0


@inner
def _fit(
    space: tuple[np.ndarray, np.ndarray, np.ndarray],
    kind: Multivariate,
    table: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    shares: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
) -> None:
    d, (tile, absent, scratch) = len(x), space
    centred, seen = tile[:d], tile[d]
    for j in range(len(table)):
        weights[j] = weight = total(shares[j], count)
        if weight <= 1e-9:
            continue
        shift, square = values[j], values[j, d:]
        fill(shift, d + d * d, 0.0)
        for start in range(0, count, _TILE):
            size, share = min(_TILE, count - start), shares[j, start:]
            if total(share, size) < 1e-15 * weight:
                continue
            _centre(x, first + start, size, table[j], centred, seen)
            for t in range(0 if total(seen, size) == d * size else size):
                if seen[t] < d and share[t] <= 0.0:
                    for f in range(d):
                        centred[f, t] = 0.0
                elif seen[t] < d:
                    m, _ = _impute(table[j, d + d * d :], centred, t, absent, scratch)
                    _add_doubt(scratch[1], absent, m, share[t], square)
            for f in range(d):
                shift[f] += dot(share, centred[f], size)
            copy(share, tile[d + 1], size)
            add_products(centred, tile[d + 1 :], centred, 0, size, square.reshape((d, d)))
        for f in range(d):
            shift[f] /= weight
            for g in range(f + 1):
                entry = square[f * d + g] / weight - shift[f] * shift[g]
                square[f * d + g] = square[g * d + f] = entry if g < f else larger(entry, 0.0)
        for f in range(d):
            shift[f] += table[j, f]


@inner
def _pool(kind: Multivariate, row: np.ndarray, other: np.ndarray, share: float) -> None:
    d = len(kind.floor)
    for f in range(d):
        for g in range(d):
            k, between = d + f * d + g, (other[f] - row[f]) * (other[g] - row[g])
            row[k] = (1 - share) * row[k] + share * other[k] + share * (1 - share) * between
    for f in range(d):
        row[f] += share * (other[f] - row[f])


@inner
def _divergence(kind: Multivariate, row: np.ndarray, other: np.ndarray) -> float:
    d = len(kind.floor)
    square = 0.0
    for f in range(d):
        whitener, gap = other[d + d * d + f * d :], 0.0
        for g in range(f + 1):
            gap += whitener[g] * (row[g] - other[g])
            square += whitener[g] * dot(row[d + g * d :], whitener, f + 1)
        square += gap * gap
    return 0.5 * (square - d) + row[-1] - other[-1]


register(
    Multivariate,
    prepare=_prepare,
    log_densities=_with_scratch(_log_densities),
    fit=_with_scratch(_fit),
    pool=_pool,
    divergence=_divergence,
)
