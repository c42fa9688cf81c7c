"""The compiled sums: ρ̂ and σ̂ for symbols, ξ̂ and η̂ (or η̂′) for numbers.

Each adds a stretch of readings to `singles` and `pairs`. `last` holds the features of the reading
before the stretch, or zeros. A reading that lacks any feature is left out, with both its pairs.
"""

from typing import Any

import numpy as np

from ..compiling import kernel
from ..emissions.operations import log_densities
from ..vectorised import column_maxima, dot, exp, fill, total

_TILE = 256


@kernel
def add_numbers(
    kind: Any,
    table: np.ndarray,
    priors: np.ndarray,
    peak: float,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    end: int,
    last: np.ndarray,
    singles: np.ndarray,
    pairs: np.ndarray,
) -> tuple[float, float]:
    """Returns the numbers of readings and of pairs added.

    Singles are of the densities over e^`peak`. Pairs are of the posteriors under `priors`, or of
    those same densities if `priors` is empty.
    """
    n = len(table)
    work = np.empty((n + 6, _TILE + 8))
    features, top, height, mass = work[: n + 1], work[n + 1], work[n + 2], work[n + 3]
    whole, linked = work[n + 4], work[n + 5]
    n_singles = n_pairs = 0.0
    was_whole = 1.0 if total(last, n) > 0 else 0.0
    for start in range(first, end, _TILE):
        count, begins = min(_TILE, end - start), breaks[start:]
        fill(whole, count, 1.0)
        for f in range(len(x)):
            readings = x[f, start:]
            for t in range(count):
                whole[t] = whole[t] if readings[t] == readings[t] else 0.0
        log_densities(kind, table, x, start, count, features)
        column_maxima(features, n, count, top)
        for t in range(count):
            height[t] = whole[t] * exp(min(top[t] - peak, 0.0))
        fill(mass, count, 0.0)
        for j in range(n):
            row, prior = features[j], priors[j] if len(priors) else 1.0
            for t in range(count):
                row[t] = prior * exp(row[t] - top[t])
                mass[t] += row[t]
            singles[j] += dot(row, height, count) / prior
        if len(priors):
            for t in range(count):
                height[t] = whole[t] / mass[t]
        for j in range(n):
            row = features[j]
            for t in range(count):
                row[t] *= height[t]
        for t in range(count):
            linked[t] = 0.0 if begins[t] else whole[t]
        for j in range(n):
            row = features[j]
            for t in range(count):
                mass[t] = row[t] * linked[t]
            for i in range(n):
                pairs[i, j] += last[i] * mass[0] + dot(features[i], mass[1:], count - 1)
        for j in range(n):
            last[j] = features[j, count - 1]
        n_singles += total(whole, count)
        n_pairs += was_whole * linked[0] + dot(whole, linked[1:], count - 1)
        was_whole = whole[count - 1]
    # A density can round to zero, but its reading still begins a pair.
    last[0] += 1e-300 * was_whole
    return n_singles, n_pairs


@kernel
def add_symbols(
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    end: int,
    last: np.ndarray,
    singles: np.ndarray,
    pairs: np.ndarray,
) -> tuple[float, float]:
    """Returns the numbers of readings and of pairs added."""
    before = -1
    for k in range(len(last)):
        before = k if last[k] > 0 else before
        last[k] = 0.0
    n_singles = n_pairs = 0.0
    for t in range(first, end):
        symbol = int(x[0, t]) if x[0, t] < len(singles) else -1
        if symbol >= 0:
            singles[symbol] += 1.0
            n_singles += 1.0
            if before >= 0 and not breaks[t]:
                pairs[before, symbol] += 1.0
                n_pairs += 1.0
        before = symbol
    if before >= 0:
        last[before] = 1.0
    return n_singles, n_pairs
