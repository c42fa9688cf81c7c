"""Kernels for a Gaussian over one feature. Its table is that of `multivariate.py`."""

import math
from typing import Any

import numpy as np

from ..compiled.arithmetic import larger
from ..inference.scaled import FAR
from .multivariate import divergence, pool
from .shared.calibration import PickledScale
from .shared.kernels import Kernels

Univariate = PickledScale


def _prepare(floor: np.ndarray, weights: np.ndarray, table: np.ndarray) -> None:
    for j in range(len(table)):
        table[j, 1] = variance = larger(table[j, 1], floor[0] * floor[0])
        table[j, 2], table[j, 4] = variance**-0.5, -0.5 * math.log(2 * math.pi * variance)


def _log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
    readings = x[0, first:]
    for j in range(len(table)):
        mean, scale, peak, row = table[j, 0], table[j, 2], table[j, 4], out[j]
        for t in range(count):
            z = (readings[t] - mean) * scale
            row[t] = larger(peak - 0.5 * z * z, FAR)


def _fit(
    table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, values: Any
) -> None:
    readings = x[0, first:]
    for j in range(len(table)):
        # Sums are taken around the present mean, since raw squares cancel on a large offset.
        centre, share = table[j, 0], shares[j]
        shift = square = 0.0
        for t in range(count):
            deviation = readings[t] - centre
            deviation = deviation if share[t] > 0.0 else 0.0
            shift += share[t] * deviation
            square += share[t] * deviation * deviation
        if weights[j] > 1e-9:
            shift /= weights[j]
            values[j, 0] = centre + shift
            values[j, 1] = larger(square / weights[j] - shift * shift, 0.0)


KERNELS = Kernels(_prepare, _log_densities, _fit, pool, divergence)
