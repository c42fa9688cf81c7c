"""The compiled sums: ρ̂ and σ̂ for symbols, ξ̂ and η̂ (or η̂′) for numbers.

Each adds a stretch of readings to `singles` and `pairs`. `last` holds the features of the reading
before the stretch, or zeros. A reading that lacks any feature is left out, with both its pairs.
"""

import numpy as np

from ..compiled.arithmetic import add_products, exp, fill, larger, maxima, pad, total
from ..compiled.jit import inlined, kernel, variable
from ..compiled.simd import WIDE, any_above, lane_sum, load, repeated, store
from ..emissions.shared.kernels import Compiled, log_densities

TILE = 512
#: In nats below the highest density; `exp` gives 0 at twice this.
_REACH = 100.0
#: Marks in `last` a reading whose features all round to zero, since it still begins a pair.
_TRACE = 1e-300
#: The rows of the work array: whether a reading is whole, the factor that its features lack, that
#: of the pair that it ends, and then a row for each state.
_WHOLE, _FACTOR, _LINKS, FEATURES = range(4)


@inlined
def _features(
    n: int, count: int, priors: np.ndarray, peak: float, work: np.ndarray, singles: np.ndarray
) -> None:
    """Turn the log-densities into features, up to their _FACTOR, and add them to `singles`."""
    # The columns after the tile gather each state's singles, lane by lane.
    features, sums = work[FEATURES:], variable(TILE + WIDE)
    pad(features, n, count, peak)
    pad(features, n, sums, 0.0)
    pad(work, variable(1), count, 0.0)
    for t in range(0, count, WIDE):
        top, whole = maxima(features, n, t), load(work, _WHOLE, t)
        if any_above(peak - _REACH, top) or any_above(top, peak):
            height = whole * exp(0.0 - larger(peak - top, 0.0))
        else:
            # No density that matters can underflow, so one scale serves all these readings.
            top, height = repeated(peak), whole
        mass = repeated(0.0)
        for j in range(n):
            density = exp(load(features, j, t) - top)
            store(features, j, sums, load(features, j, sums) + density * height)
            density *= priors[j] if len(priors) else 1.0
            store(features, j, t, density)
            mass += density
        store(work, _FACTOR, t, whole / mass if len(priors) else height)
    for j in range(n):
        singles[j] += lane_sum(load(features, j, sums))


@inlined
def _pairs(
    breaks: np.ndarray, count: int, work: np.ndarray, last: np.ndarray, pairs: np.ndarray
) -> float:
    """Add the tile's pairs, move `last` to its end, and return how many there were."""
    whole, factor, links, features = work[_WHOLE], work[_FACTOR], work[_LINKS], work[FEATURES:]
    n, counted = len(last), features[len(last)]
    n_pairs = whole[0] if total(last, n) > 0 and not breaks[0] else 0.0
    for i in range(n):
        for j in range(n if n_pairs and last[i] > _TRACE else 0):
            pairs[i, j] += last[i] * (features[j, 0] * factor[0])
        last[i] = larger(features[i, count - 1] * factor[count - 1], _TRACE * whole[count - 1])
    next_breaks, next_whole, next_factor, next_links = breaks[1:], whole[1:], factor[1:], links[1:]
    for t in range(count - 1):
        linked = 0.0 if next_breaks[t] else 1.0
        next_links[t] = linked * factor[t] * next_factor[t]
        counted[t] = linked * whole[t] * next_whole[t]
    n_pairs += total(counted, count - 1)
    add_products(features, work[_LINKS:], features, variable(1), count, pairs)
    return n_pairs


@kernel
def add_numbers(
    family: Compiled,
    table: np.ndarray,
    priors: np.ndarray,
    peak: float,
    work: np.ndarray,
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
    n, whole = len(table), work[_WHOLE]
    n_singles = n_pairs = 0.0
    for start in range(first, end, TILE):
        count = TILE if start + TILE < end else end - start
        fill(whole, count, 1.0)
        for f in range(len(x)):
            readings = x[f, start:]
            for t in range(count):
                whole[t] = whole[t] if readings[t] == readings[t] else 0.0
        log_densities(family, table, x, breaks, start, count, work[FEATURES:])
        _features(n, count, priors, peak, work, singles)
        n_singles += total(whole, count)
        n_pairs += _pairs(breaks[start:], count, work, last, pairs)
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
