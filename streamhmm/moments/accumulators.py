"""The compiled sums: ρ̂ and σ̂ for symbols, ξ̂ and η̂ (or η̂′) for numbers.

Each adds a stretch of readings to `singles` and `pairs`. `last` holds the features of the reading
before the stretch, or zeros. A reading that lacks any feature is left out, with both its pairs.
"""

from typing import Any

import numpy as np

from ..compiling import inner, kernel
from ..emissions.operations import log_densities
from ..vectorised import add_products, aligned, column_maxima, copy, dot, exp, fill, larger, total

_TILE = 256
#: In nats below the highest density; `exp` gives 0 at twice this.
_REACH = 100.0


@inner
def _add_tile(
    n: int,
    count: int,
    priors: np.ndarray,
    peak: float,
    work: np.ndarray,
    singles: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """The rows of `work` from 5 on hold the log-densities, and then the features one step back."""
    whole, linked, top, height, mass = work[0], work[1], work[2], work[3], work[4]
    features, before = work[5:], work[n + 6 :]
    column_maxima(features, n, count, top)
    far = 0
    for t in range(count):
        far += (top[t] < peak - _REACH) | (top[t] > peak)
        mass[t] = 0.0
    if far:
        for t in range(count):
            height[t] = whole[t] * exp(-larger(peak - top[t], 0.0))
    else:
        # No density that matters can underflow, so one scale serves the whole tile.
        copy(whole, height, count)
        fill(top, count, peak)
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
        row, shifted = features[j], before[j, 1:]
        for t in range(count):
            feature = row[t] * height[t]
            shifted[t], row[t] = feature, feature * linked[t]
    add_products(before, features, count, pairs)
    for i in range(n):
        before[i, 0] = before[i, count]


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
    work = aligned(2 * n + 6, _TILE + 8)
    whole, linked, features, before = work[0], work[1], work[5:], work[n + 6 :]
    for j in range(n):
        before[j, 0] = last[j]
    n_singles = n_pairs = 0.0
    was_whole = 1.0 if total(last, n) > 0 else 0.0
    for start in range(first, end, _TILE):
        count, begins = min(_TILE, end - start), breaks[start:]
        fill(whole, count, 1.0)
        for f in range(len(x)):
            readings = x[f, start:]
            for t in range(count):
                whole[t] = whole[t] if readings[t] == readings[t] else 0.0
        for t in range(count):
            linked[t] = 0.0 if begins[t] else whole[t]
        log_densities(kind, table, x, start, count, features)
        _add_tile(n, count, priors, peak, work, singles, pairs)
        n_singles += total(whole, count)
        # A zero past the end lets the sum run over whole vectors.
        linked[count] = 0.0
        n_pairs += was_whole * linked[0] + dot(whole, linked[1:], count)
        was_whole = whole[count - 1]
    for j in range(n):
        last[j] = before[j, 0]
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
