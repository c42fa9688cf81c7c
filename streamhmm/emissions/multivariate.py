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
from .shared.conditional import DOUBT, NO_SHARE, any_missing, condition, room_for, take_states
from .shared.kernels import Kernels

_LOG_2PI = math.log(2 * math.pi)
_TILE = 256
#: A state with no more readings than this keeps its values.
_NO_WEIGHT = 1e-9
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
def _centre(x: np.ndarray, first: int, count: int, mean: np.ndarray, tile: np.ndarray) -> None:
    """Subtract the mean. A missing value becomes 0."""
    for f in range(len(x)):
        readings, row, middle = x[f, first:], tile[f], mean[f]
        for t in range(count):
            row[t] = readings[t] - middle if readings[t] == readings[t] else 0.0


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
        store(tile, d, t, square)
    for t in range(count):
        out[t] = larger(out[t] - 0.5 * tile[d, t], FAR)


def _log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
    d, gaps = len(x), any_missing(x, first, count)
    tile, room = np.empty((d + 1, _TILE + WIDE)), room_for(d * gaps, min(count, _TILE))
    lanes, places, means, terms, _ = room
    for group in range(0, len(table), WIDE):
        states = table[group : group + WIDE]
        if gaps:
            take_states(states, d, lanes)
        for start in range(0, count, _TILE):
            size = min(count - start, _TILE)
            cells = condition(x, first + start, size, out[:0, start:], room) if gaps else 0
            for k in range(len(states)):
                row = out[group + k, start:]
                fill(row, size, states[k, -1])
                _centre(x, first + start, size, states[k], tile)
                for cell in range(cells):
                    f, t = np.uint64(places[0, cell]), np.uint64(places[1, cell])
                    tile[f, t] = means[cell, k]
                    row[t] += terms[cell, k]
                _tile_densities(states[k], tile, d, size, row)


def _fit(
    table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, values: Any
) -> None:
    d, gaps = len(x), any_missing(x, first, count)
    tile, room = np.empty((d + 1, _TILE + WIDE)), room_for(d * gaps, min(count, _TILE))
    lanes, places, means, _, _ = room
    for group in range(0, len(table), WIDE):
        end = min(group + WIDE, len(table))
        if gaps:
            take_states(table[group:], d, lanes)
        for j in range(group, end):
            fill(values[j], d + d * d if weights[j] > _NO_WEIGHT else 0, 0.0)
        for start in range(0, count, _TILE):
            size = min(count - start, _TILE)
            cells = (
                condition(x, first + start, size, shares[group:end, start:], room) if gaps else 0
            )
            for j in range(group, end):
                share = shares[j, start:]
                if weights[j] <= _NO_WEIGHT or total(share, size) < 1e-15 * weights[j]:
                    continue
                _centre(x, first + start, size, table[j], tile)
                for cell in range(cells):
                    f, t = np.uint64(places[0, cell]), np.uint64(places[1, cell])
                    tile[f, t] = means[cell, j - group] if share[t] >= NO_SHARE else 0.0
                for g in range(d):
                    values[j, g] += dot(share, tile[g], size)
                copy(share, tile[d], size)
                square = values[j, d:].reshape((d, d))
                add_products(tile, tile[d:], tile, variable(0), size, square)
        for j in range(group, end):
            if weights[j] > _NO_WEIGHT:
                _finish(table[j], weights[j], lanes[DOUBT, :, j - group], d, values[j])


@inlined
def _finish(row: np.ndarray, weight: float, doubt: np.ndarray, d: int, sums: np.ndarray) -> None:
    """From sums about the mean of `row` to values.

    Without the `doubt` in the missing values, their features would seem too well known.
    """
    square = sums[d:]
    for f in range(d):
        sums[f] /= weight
        for g in range(f + 1):
            entry = square[f * d + g] + (doubt[f * d + g] if len(doubt) else 0.0)
            entry = entry / weight - sums[f] * sums[g]
            square[f * d + g] = square[g * d + f] = entry if g < f else larger(entry, 0.0)
    for f in range(d):
        sums[f] += row[f]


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
