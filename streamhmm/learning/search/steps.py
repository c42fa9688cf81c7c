"""The signs of meters and moving baselines, and a first guess at what they learn from."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...emissions.increments import Increments
from ...emissions.moving_baseline import MovingBaseline
from ...emissions.shared.base import Emissions
from ...input.window import Window
from .noise import median

#: A meter has risen at least so many times, and its falls undo less than this share of its rises.
_FEWEST_RISES, _FALLS = 16, 0.4
#: At most this share of a meter's moves are resets.
_RESETS = 0.02
#: A step is a move of this many standard deviations, between means of so many readings.
_STEP_SDS, _WIDTHS = 5.0, (2, 6)
FEWEST_STEPS = 4
#: A baseline is worth a fit if this share of the readings lie at the levels of a first guess, and
#: if they spread this much more without it.
_AT_LEVELS, _MOVES = 0.7, 1.1
#: The gains that are tried for a baseline, each with and without a slope.
_GAINS = 0.01, 0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 1.0


def meters(x: np.ndarray) -> np.ndarray:
    """Which features keep rising, but for resets."""
    found = np.zeros(len(x), bool)
    for f, series in enumerate(x):
        series = series[~np.isnan(series)]
        moves = series[1:] - series[:-1]
        if np.count_nonzero(moves > 0) < _FEWEST_RISES:
            continue
        usual = np.sort(np.abs(moves[moves != 0]))
        limit = usual[int(0.9 * len(usual))]
        moves = moves.clip(-limit, limit)
        resets = np.count_nonzero(
            series[1:] < np.minimum(0.5 * series[:-1], series[:-1] - 3 * limit)
        )
        falls, rises = -moves[moves < 0].sum(), moves[moves > 0].sum()
        # A sawtooth of a few levels rises too, but not to new heights.
        climbs = np.ptp(series) > _FEWEST_RISES / 2 * limit
        found[f] = climbs and falls < _FALLS * rises and resets < 1 + _RESETS * len(usual)
    return found


def steps(x: np.ndarray) -> np.ndarray:
    """Features × steps: the sizes of the sudden, lasting moves, all turned the same way."""
    x = x[:, ~np.isnan(x).any(axis=0)]
    best = np.empty((len(x), 0))
    for width in _WIDTHS if x.shape[1] > 4 * _WIDTHS[-1] else ():
        sums = np.cumsum(x - x[:, :1], axis=1)
        moves = (sums[:, 2 * width :] - 2 * sums[:, width:-width] + sums[:, : -2 * width]) / width
        units = 1.48 * np.array([median(np.abs(row)) for row in moves]) + 1e-6 * np.ptp(x, axis=1)
        sizes = (np.abs(moves) / (units[:, None] + 1e-300)).max(axis=0)
        tops = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, width), 2 * width + 1)
        at = np.flatnonzero(sizes > _STEP_SDS)
        at = at[tops[at].argmax(axis=1) == width]
        if len(at) > best.shape[1]:
            lead = np.abs(moves[:, at] / (units[:, None] + 1e-300)).sum(axis=1).argmax()
            best = moves[:, at] * np.sign(moves[lead, at])
    return best


class Guess(NamedTuple):
    """A family with its constants, what it learns from, and the values that gave that."""

    family: Emissions
    signal: Window
    values: np.ndarray


def shares_baseline(x: np.ndarray, guess: Guess) -> bool:
    """Whether most readings are at the guessed levels, and the baseline moves under each of them.

    A machine that draws nothing when off, and wanders when on, has no such baseline.
    """
    means, covariances = guess.family._levels(guess.values)
    spreads = np.sqrt(covariances[0].diagonal())
    lead = int((np.ptp(means, axis=0) / spreads).argmax())
    gaps = np.abs(guess.signal.readings[lead] - means[:, lead, None])
    owned = (gaps == gaps.min(axis=0)) & (gaps < _STEP_SDS * spreads[lead])
    if np.count_nonzero(owned) < _AT_LEVELS * np.count_nonzero(~np.isnan(x[lead])):
        return False
    signal = guess.signal.readings[lead]
    return all(_spread(x[lead, own]) > _MOVES * _spread(signal[own]) for own in owned)


def _spread(values: np.ndarray) -> float:
    return median(np.abs(values - median(values)))


def first_guess(family: Emissions, window: Window) -> Guess:
    """For a family that learns from a transform, before it has any states."""
    x, d = window.readings, len(window.x)
    differences = [np.diff(series[~np.isnan(series)]) for series in x]
    spreads = np.array(
        [
            1.3 * median(np.abs(moves)) or 0.1 * np.abs(moves).max(initial=1e-50)
            for moves in differences
        ]
    )
    variances = np.diag(spreads.clip(1e-100) ** 2).ravel()
    if isinstance(family, Increments):
        rises = [median(moves[:16]) for moves in differences]
        values = np.append(rises, np.zeros(d * d))[None]
        return Guess(family, transformed(family, values, window), values)
    assert isinstance(family, MovingBaseline)
    first = np.array([median(series[~np.isnan(series)][:3]) for series in x])
    gains = [(gain, slope * gain**2 / (2 - gain)) for gain in _GAINS for slope in (0, 1)]
    tried = [family._with(constants=np.tile(pair, (d, 1))) for pair in gains]
    best = None
    for levels, one in itertools.product(
        _ladders(steps(x)), tried if family._constants is None else [family]
    ):
        values = np.hstack([first + levels, np.tile(variances, (len(levels), 1))])
        signal = transformed(one, values, window)
        squares = (
            np.nan_to_num(((signal.readings - values[:, :d, None]) / spreads[:, None]).clip(-5, 5))
            ** 2
        )
        misfit = squares.sum(axis=1).min(axis=0).sum() + 25 * len(levels)
        if best is None or misfit < best[0]:
            best = misfit, Guess(one, signal, values)
    assert best is not None
    return best[1]


def _ladders(sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of levels, states × features, that steps of these sizes may be between."""
    zero = np.zeros(len(sizes))
    if not sizes.shape[1]:
        yield zero[None]
        return
    ordered = sizes[
        :, np.argsort(np.abs(sizes / (np.ptp(sizes, axis=1, keepdims=True) + 1e-300)).sum(0))
    ]
    small, usual, large = (ordered[:, int(share * sizes.shape[1])] for share in (0.15, 0.5, 0.85))
    yield np.array([zero, usual])
    if np.abs(large).sum() > 1.5 * np.abs(small).sum():
        yield np.array([zero, small, large])
        yield np.array([zero, large - small, large])


def transformed(family: Emissions, values: np.ndarray, window: Window) -> Window:
    signal = family._signal(values, window.readings, window.breaks)
    return Window(signal, window.breaks, window.size)
