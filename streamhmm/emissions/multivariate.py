"""Kernels for a Gaussian over d features, with full covariance.

A state's values are its mean (d) and covariance (d²). Its row of the table goes on with the
inverse of the covariance's Cholesky factor (d²), and ends with the log-density at the mean.
"""

import math
from typing import Any

import numpy as np

from ..compiled.arithmetic import add_products, copy, dot, fill, larger, pad, smaller, total
from ..compiled.jit import inlined, inner, variable
from ..compiled.simd import WIDE, load, repeated, store
from ..inference.scaled import FAR
from .shared.calibration import PickledScale
from .shared.kernels import Kernels

_LOG_2PI = math.log(2 * math.pi)
_TILE = 256
#: Correlations are shrunk in a state with fewer readings a feature than this. Without it, a state
#: of d readings has a singular covariance and an unbeatable likelihood.
_READINGS_PER_FEATURE = 4.0

Multivariate = PickledScale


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


def _prepare(floor: np.ndarray, weights: np.ndarray, table: np.ndarray) -> None:
    d = len(floor)
    for j in range(len(table)):
        row, trust = table[j], smaller(1.0, weights[j] / (_READINGS_PER_FEATURE * d))
        for f in range(d):
            for g in range(d):
                row[d + f * d + g] *= 1.0 if f == g else trust
        row[-1] = -0.5 * d * _LOG_2PI - _whiten(row[d:], d, floor, row[d + d * d :])


@inner
def _impute(whitener: np.ndarray, centred: np.ndarray, t: int, scratch: np.ndarray) -> float:
    """Replace the NaNs in column `t` of `centred` by their conditional means.

    Returns what to add to the log-density of the completed reading to get that of the observed
    part. `scratch[0]` lists the missing features, and `scratch[1]` holds a triangular R for which
    RᵀR is their conditional covariance.
    """
    d, m = len(centred), 0
    absent, root, precision, white, pull = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    for f in range(d):
        if centred[f, t] != centred[f, t]:
            centred[f, t], absent[m] = 0.0, f
            m += 1
        white[f] = 0.0
        for g in range(f + 1):
            white[f] += whitener[f * d + g] * centred[g, t]
    for a in range(m):
        g, pull[a] = int(absent[a]), 0.0
        for f in range(g, d):
            pull[a] -= whitener[f * d + g] * white[f]
        for b in range(a + 1):
            entry, h = 0.0, int(absent[b])
            for f in range(g, d):
                entry += whitener[f * d + g] * whitener[f * d + h]
            precision[a * m + b] = entry
    fill(white, m, 0.0)
    half_log = _whiten(precision, m, white, root)
    for a in range(m):
        step = dot(root[a * m :], pull, a + 1)
        for b in range(a + 1):
            centred[int(absent[b]), t] += root[a * m + b] * step
    return 0.5 * m * _LOG_2PI - half_log


@inner
def _centre(x: np.ndarray, first: int, count: int, mean: np.ndarray, tile: np.ndarray) -> bool:
    """Subtract the mean, and count each reading's missing features in the next row of the tile.

    Returns whether any is missing.
    """
    missing = tile[len(x)]
    fill(missing, count, 0.0)
    for f in range(len(x)):
        readings, row, middle = x[f, first:], tile[f], mean[f]
        for t in range(count):
            row[t] = readings[t] - middle
            missing[t] += 0.0 if readings[t] == readings[t] else 1.0
    return total(missing, count) > 0


@inlined
def _tile_densities(row: np.ndarray, tile: np.ndarray, d: int, count: int, out: np.ndarray) -> None:
    """Take half the squared length of each whitened reading from `out`."""
    whitener = row[d + d * d :]
    pad(tile, d, count, 0.0)
    for t in range(0, count, WIDE):
        square = repeated(0.0)
        # Two rows at a time share each load. Past d the last is repeated, and does not count.
        for f in range(0, d, 2):
            a = b = repeated(0.0)
            more = f + 1 < d
            for g in range(f + 1 + more):
                a += whitener[np.uint64(f * d + g)] * load(tile, g, t)
                b += whitener[np.uint64((f + more) * d + g)] * load(tile, g, t)
            square += a * a + b * b if more else a * a
        store(tile, d + 1, t, square)
    for t in range(count):
        out[t] = larger(out[t] - 0.5 * tile[d + 1, t], FAR)


def _log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
    d = len(x)
    tile, scratch = np.empty((d + 2, _TILE + WIDE)), np.empty((5, d * d))
    for start in range(0, count, _TILE):
        size = _TILE if start + _TILE < count else count - start
        for j in range(len(table)):
            row = out[j, start:]
            fill(row, size, table[j, -1])
            for t in range(size if _centre(x, first + start, size, table[j], tile) else 0):
                if 0 < tile[d, t] < d:
                    row[t] += _impute(table[j, d + d * d :], tile[:d], t, scratch)
            _tile_densities(table[j], tile, d, size, row)


@inlined
def _complete(
    row: np.ndarray, tile: np.ndarray, t: int, share: float, scratch: np.ndarray, square: np.ndarray
) -> None:
    """Impute a reading, and add the doubt in that, or its features would seem too well known."""
    d, absent, root = len(tile) - 2, scratch[0], scratch[1]
    m = int(tile[d, t])
    if share < 1e-12:
        for f in range(d):
            tile[f, t] = 0.0
        return
    _impute(row[d + d * d :], tile[:d], t, scratch)
    for k in range(m):
        for a in range(k + 1):
            line, part = square[int(absent[a]) * d :], share * root[k * m + a]
            for b in range(a + 1):
                line[int(absent[b])] += part * root[k * m + b]


def _fit(
    table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, values: Any
) -> None:
    d = len(x)
    tile, scratch = np.empty((d + 2, _TILE + WIDE)), np.empty((5, d * d))
    for j in range(len(table)):
        if weights[j] <= 1e-9:
            continue
        shift, square = values[j], values[j, d:]
        fill(shift, d + d * d, 0.0)
        for start in range(0, count, _TILE):
            size, share = _TILE if start + _TILE < count else count - start, shares[j, start:]
            if total(share, size) < 1e-15 * weights[j]:
                continue
            for t in range(size if _centre(x, first + start, size, table[j], tile) else 0):
                if tile[d, t] > 0:
                    _complete(table[j], tile, t, share[t], scratch, square)
            for f in range(d):
                shift[f] += dot(share, tile[f], size)
            copy(share, tile[d + 1], size)
            add_products(tile, tile[d + 1 :], tile, variable(0), size, square.reshape((d, d)))
        for f in range(d):
            shift[f] /= weights[j]
            for g in range(f + 1):
                entry = square[f * d + g] / weights[j] - shift[f] * shift[g]
                square[f * d + g] = square[g * d + f] = entry if g < f else larger(entry, 0.0)
        for f in range(d):
            shift[f] += table[j, f]


def pool(floor: np.ndarray, row: np.ndarray, other: np.ndarray, share: float) -> None:
    d = len(floor)
    for f in range(d):
        for g in range(d):
            k, between = d + f * d + g, (other[f] - row[f]) * (other[g] - row[g])
            row[k] = (1 - share) * row[k] + share * other[k] + share * (1 - share) * between
    for f in range(d):
        row[f] += share * (other[f] - row[f])


def divergence(floor: np.ndarray, row: np.ndarray, other: np.ndarray, out: np.ndarray) -> None:
    d, square = len(floor), 0.0
    for f in range(d):
        whitener, gap = d + d * d + f * d, 0.0
        for g in range(f + 1):
            gap += other[whitener + g] * (row[g] - other[g])
            for h in range(f + 1):
                square += other[whitener + g] * row[d + g * d + h] * other[whitener + h]
        square += gap * gap
    out[0] = 0.5 * (square - d) + row[-1] - other[-1]


KERNELS = Kernels(_prepare, _log_densities, _fit, pool, divergence, allocates=True)
