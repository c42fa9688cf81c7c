"""The scale of a feature, measured so that glitches do not count. Floors and priors follow it."""

import math
from typing import NamedTuple

import numpy as np

#: Readings are clipped to ± this, and spreads kept above its inverse, so that squares are finite.
HUGE = 1e100

#: A reading further than this many widths outside the usual range is a glitch.
_RANGE_WIDTHS = 3.0
#: This share of the readings at each end may be left out of the usual range.
_TAIL = 0.02
#: Values on a grid are quantised if they take more levels than this, or hop between neighbouring
#: levels this often. Otherwise the levels are regimes, such as the speeds of a fan.
_MANY_LEVELS = 8
_JITTER, _FLEETING = 0.1, 0.2


class Scale(NamedTuple):
    spread: float
    #: The least standard deviation of a state.
    floor: float


def screen(series: np.ndarray) -> np.ndarray:
    """The values of one feature, in order, without missing ones and glitches."""
    return _screened(series)[0]


def _screened(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`screen`, and the same from low to high."""
    ordered = series.copy()
    ordered.sort()
    if len(series) and math.isnan(ordered[-1]):
        series = series[~np.isnan(series)]
        ordered = ordered[: len(series)]
    if len(series) < 5:
        return series, ordered
    tail = min(max(2, int(_TAIL * len(series))), len(series) // 2)
    least, most = ordered.item(tail), ordered.item(-1 - tail)
    margin = _RANGE_WIDTHS * (most - least)
    if least - margin <= ordered.item(0) and ordered.item(-1) <= most + margin:
        return series, ordered
    # Wherever the running median of five goes, the stream has stayed for a while.
    a, b, c, d, e = (series[k : len(series) - 4 + k] for k in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    least, most = min(median.min(), least), max(median.max(), most)
    margin = _RANGE_WIDTHS * (most - least)
    series, ordered = (x[(x >= least - margin) & (x <= most + margin)] for x in (series, ordered))
    return series, ordered


def moments(series: np.ndarray) -> tuple[float, float]:
    """The mean and the variance, with no loss of digits to a large offset."""
    deviations = series - series[0]
    shift = float(np.add.reduce(deviations)) / len(series)
    deviations -= shift
    return series.item(0) + shift, float(deviations.dot(deviations)) / len(series)


def measure(series: np.ndarray, known_spread: float = 0.0) -> Scale:
    """The scale of one feature. `known_spread` is that of the states already known."""
    series, ordered = _screened(series)
    if len(series) == 0:
        spread = known_spread or 1.0
        return Scale(spread, 1e-3 * spread)
    level = max(-ordered.item(0), ordered.item(-1))
    spread = max(math.sqrt(moments(series)[1]), known_spread) or 1e-3 * level or 1.0
    floor = 1e-3 * spread
    moves = abs(series[1:] - series[:-1])
    moves.sort()
    moves = moves[moves.searchsorted(0.0, "right") :]
    if len(moves):
        # Regimes may lie thousands of their own spreads apart.
        floor = max(min(floor, 0.1 * moves.item(len(moves) // 4)), 1e-9 * spread)
        if 4 * np.count_nonzero(ordered[1:] == ordered[:-1]) >= len(series):
            floor = max(floor, 0.5 * _step(series, moves))
    return Scale(max(spread, 1 / HUGE), max(floor, 1e-14 * level, 1 / HUGE))


def _step(series: np.ndarray, moves: np.ndarray) -> float:
    """A quantised sensor's step, or 0."""
    levels, counts = np.unique(series, return_counts=True)
    repeated = levels[counts > 1]
    if len(levels) < 3 or len(repeated) < 2 or counts[counts == 1].sum() > len(series) / 2:
        return 0.0
    # Where only the ends repeat, as when a sensor is off or saturated, there is no grid.
    places = np.flatnonzero(counts > 1)
    gaps = np.sort(np.diff(repeated)[np.diff(places) == 1])
    if len(gaps) == 0:
        return 0.0
    step = float(gaps[(len(gaps) - 1) // 4])
    hops = np.count_nonzero(np.abs(moves - step) < 0.25 * step)
    usual = hops >= _JITTER * len(moves)
    # Jitter comes and goes within a reading, while a level that is a regime is kept for a while.
    moved = series[1:] != series[:-1]
    hops *= np.count_nonzero(moved[1:] & moved[:-1]) > _FLEETING * len(moves)
    return step if usual and (len(repeated) > _MANY_LEVELS or hops > _JITTER * len(series)) else 0.0
