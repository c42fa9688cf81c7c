"""Kernels for a Gaussian over one feature. A state's values are its mean and variance."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.arithmetic import larger
from ..compiled.jit import inner, inner_sum
from .operations import FAR, MISSING, OUTLIER_NATS, register


class Univariate(NamedTuple):
    floor: np.ndarray
    background: np.ndarray


@inner
def _prepare(kind: Univariate, weights: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    for j in range(len(values)):
        variance = larger(values[j, 1], kind.floor[0] * kind.floor[0])
        table[j, 0] = values[j, 0]
        table[j, 1] = variance
        table[j, 2] = math.sqrt(0.5 / variance)
        table[j, 3] = -0.5 * math.log(2 * math.pi * variance)
        table[j, 4] = 0.0


@inner
def _log_densities(
    kind: Univariate, table: np.ndarray, x: np.ndarray, first: int, count: int, out: np.ndarray
) -> None:
    readings = x[0, first:]
    for j in range(len(table)):
        mean, scale, peak, row = table[j, 0], table[j, 2], table[j, 3], out[j]
        for t in range(count):
            z = (readings[t] - mean) * scale
            row[t] = larger(peak - z * z, FAR) if z == z else MISSING
    outlier, row = kind.background[0] - OUTLIER_NATS, out[len(table)]
    for t in range(count):
        row[t] = outlier if readings[t] == readings[t] else 0.0


@inner_sum
def _fit(
    kind: Univariate,
    table: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    shares: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
) -> None:
    readings = x[0, first:]
    for j in range(len(table)):
        # Sums are taken around the present mean, since raw squares cancel on a large offset.
        centre, share = table[j, 0], shares[j]
        weight = shift = square = 0.0
        for t in range(count):
            deviation = readings[t] - centre
            deviation = deviation if share[t] > 0.0 else 0.0
            weight += share[t]
            shift += share[t] * deviation
            square += share[t] * deviation * deviation
        weights[j] = weight
        if weight > 1e-9:
            shift /= weight
            values[j, 0] = centre + shift
            values[j, 1] = larger(square / weight - shift * shift, 0.0)


@inner
def _pool(kind: Univariate, row: np.ndarray, other: np.ndarray, share: float) -> None:
    gap = other[0] - row[0]
    row[0] += share * gap
    row[1] = (1 - share) * row[1] + share * other[1] + share * (1 - share) * gap * gap


@inner
def _divergence(kind: Univariate, row: np.ndarray, other: np.ndarray) -> float:
    gap = row[0] - other[0]
    return 0.5 * ((row[1] + gap * gap) / other[1] - 1) + row[3] - other[3]


register(
    Univariate,
    prepare=_prepare,
    log_densities=_log_densities,
    fit=_fit,
    pool=_pool,
    divergence=_divergence,
)
