"""A forgiving model of the noise around given levels: correlated, heavy-tailed or skewed.

States that only share out one regime explain the readings better than one plain state does. They
do not explain them better than one state in this noise, which is how they are found out.
"""

import math
from typing import NamedTuple

import numpy as np

from ...emissions.shared.kernels import OUTLIER_NATS
from ..statistics import Statistics
from .fitter import Fitter

#: The degrees of freedom that are tried, from heavy tails to almost none.
_DEGREES = 2.0, 5.0, 60.0
#: Innovations are independent if neither they nor their sizes are more alike than this from one to
#: the next, give or take chance. Higher, and real sensors pass for simple noise.
_ALIKE = 0.1
#: Noise that is more correlated than this wanders, and says little about its level.
_WANDERING = 0.93
#: Noise is skewed if its mean lies this many spreads above its median. Before their logarithms are
#: taken, readings are then raised by this share of their median, so that a zero is not far out.
_SKEWED, _SHIFT = 0.1, 0.5
#: Slow changes are followed by the mean of so many readings.
_RECENT = 16


class Noise(NamedTuple):
    #: The log-likelihood of the readings and their states, less BIC's price.
    score: float
    #: Of the feature where it is strongest: from one reading to the next, and the tails.
    correlation: float
    degrees: float
    #: Whether this model describes the noise, so that nothing is left to explain.
    is_simple: bool


def noise_around(fitter: Fitter, labels: np.ndarray, skewed: bool = False) -> Noise:
    """`labels` has a state for each reading, from 0 up with none left out.

    Noise that may be `skewed` is so forgiving that it would take a machine's bursts for noise too.
    """
    n, linked = int(labels.max()) + 1, ~fitter.window.breaks[1 : len(labels)]
    steps = np.bincount((labels[:-1] * n + labels[1:])[linked], minlength=n * n).reshape(n, n)
    score = float((steps * np.log((steps + 1e-9) / (steps.sum(1, keepdims=True) + 1e-9))).sum())
    floors = np.maximum(fitter.calibration.floor, 0.5 * fitter.family._discrete)
    correlation, degrees, simple, standard = 0.0, math.inf, True, []
    for x, floor, background in zip(fitter.x, floors, fitter.calibration.background, strict=True):
        seen = ~np.isnan(x)
        if np.count_nonzero(seen) < 3:
            continue
        one = _of_feature(fitter, x, labels, floor, background)
        if skewed and one.is_skewed and np.nanmin(x) >= 0:
            # Such noise grows with the level, and is more even on a logarithmic scale.
            middle = median(x[seen & (x > 0)]) + floor
            shifted = x + (floor + _SHIFT * middle)
            scale = middle * (1 + _SHIFT)
            other = _of_feature(fitter, scale * np.log(shifted), labels, floor, background)
            stretch = float(np.log(scale / shifted[seen]).sum())
            one = max(one, other._replace(score=other.score + stretch), key=lambda one: one.score)
        score, simple = score + one.score, simple and one.is_simple
        correlation, degrees = max(correlation, one.correlation, key=abs), min(degrees, one.degrees)
        standard.append(one.standard)
    if len(standard) > 1:
        products = np.array(standard) @ np.array(standard).T + 1e-6 * np.eye(len(standard))
        units = np.sqrt(products.diagonal())
        shared = np.linalg.eigvalsh(products / units / units[:, None]).clip(1e-6)
        score -= 0.5 * fitter.observed * float(np.log(shared).sum())
    return Noise(score - fitter.penalty(n), correlation, degrees, simple)


class _Feature(NamedTuple):
    score: float
    correlation: float
    degrees: float
    is_simple: bool
    is_skewed: bool
    #: The innovations, over their scales.
    standard: np.ndarray


def _of_feature(
    fitter: Fitter, x: np.ndarray, labels: np.ndarray, floor: float, background: float
) -> _Feature:
    seen, breaks = ~np.isnan(x), fitter.window.breaks[: len(x)]
    owned = [(labels == j) & seen for j in range(labels.max() + 1)]
    gaps = np.where(seen, x - np.array([median(x[own]) for own in owned])[labels], 0.0)
    spreads = np.array([1.5 * median(np.abs(gaps[own])) + floor for own in owned])[labels]
    tame = (gaps / spreads).clip(-5, 5)
    carried = _alike(tame, ~breaks[1:] & seen[1:] & seen[:-1])
    skewed = float(tame.mean()) > _SKEWED + 2 / math.sqrt(len(x))
    # A glitch is not carried into the next readings.
    tame = np.where(np.abs(tame) < 5, gaps, gaps * (abs(carried) > 0.5))
    expected, persistence = _expected(filled(np.where(seen, tame, np.nan)), spreads, breaks)
    log_likelihood, tails, z = _student((gaps - expected)[seen], labels[seen], floor, background)
    sizes, limit = np.abs(z).clip(0, 2), _ALIKE + 3 / math.sqrt(len(z))
    simple = persistence < _WANDERING and _alike(sizes - sizes.mean()) < limit + 0.2 * carried
    simple &= abs(_alike(z.clip(-2, 2) - z.clip(-2, 2).mean())) < limit
    standard = np.zeros(len(x))
    standard[seen] = z.clip(-5, 5)
    return _Feature(log_likelihood - 2 * math.log(len(z)), carried, tails, simple, skewed, standard)


def median(values: np.ndarray) -> float:
    """0 for none. NumPy's takes several times as long on a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def filled(x: np.ndarray) -> np.ndarray:
    """Each gap along the last axis keeps the value before it, or the first there is, or 0."""
    if not (gaps := np.isnan(x)).any():
        return x
    latest = np.where(gaps, gaps.argmin(axis=-1, keepdims=True), np.arange(x.shape[-1]))
    return np.nan_to_num(np.take_along_axis(x, np.maximum.accumulate(latest, axis=-1), axis=-1))


def _alike(z: np.ndarray, linked: np.ndarray | bool = True) -> float:
    """The correlation of values around 0 with the next ones, where they are linked."""
    before, after = z[:-1] * linked, z[1:] * linked
    return float(2 * before @ after / (before @ before + after @ after + 1e-12))


def _expected(
    gaps: np.ndarray, spreads: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each gap as the two before it and their recent mean predict it, and the weights' sum."""
    size, unit = len(gaps), spreads.max()
    padded = np.concatenate([np.zeros(_RECENT + 1), gaps / unit]).clip(-1e6, 1e6)
    sums = padded.cumsum()
    recent = (sums[_RECENT:-1] - sums[:size]) / _RECENT
    past = np.array([padded[_RECENT:-1], padded[_RECENT - 1 : -2], recent]) * ~breaks
    expected = np.zeros(size)
    for again in range(2):
        # Readings that the first round missed by far, such as steps, count for less in the second.
        misses = np.abs(padded[-size:] - expected)
        weighted = past / (1 + (misses / (4 * median(misses) + 1e-12)) ** 2) if again else past
        products = weighted @ past.T
        products += (1e-9 * products.trace() + 1e-30) * np.eye(3)
        weights = np.linalg.solve(products, weighted @ padded[-size:])
        expected = weights @ past
    return expected * unit, float(weights.sum())


def is_white(fitter: Fitter, model: Statistics) -> bool:
    """Whether the readings' distances from their states' means are independent of one another."""
    levels = fitter.family._levels(model.floored(fitter.calibration))
    shares = fitter.details(model).shares
    # Under a true model this has mean 0 whatever came before, even where the states overlap.
    pulls = (1 / levels.variances).T @ shares * fitter.x - (
        levels.means / levels.variances
    ).T @ shares
    z = np.nan_to_num(pulls * (np.sqrt(levels.variances).T @ shares)).clip(-4, 4)
    if (count := z.shape[1] // _RECENT) < 2:
        return True
    blocks = z[:, : count * _RECENT].reshape(len(z), count, _RECENT).sum(axis=2)
    excess = (blocks * blocks).sum(axis=1) / ((z * z).sum(axis=1) + 1e-6 * z.shape[1])
    alike = np.array([_alike(series) for series in z * (np.abs(z) > 1e-3)])
    return bool(
        excess.max() < 1.2 + 6 / count**0.5 and alike.max() < _ALIKE + 3 / z.shape[1] ** 0.5
    )


def _student(
    innovations: np.ndarray, labels: np.ndarray, floor: float, background: float
) -> tuple[float, float, np.ndarray]:
    """The best log-likelihood with a scale for each state, its degrees, and the scaled values."""
    unit = max(median(np.abs(innovations)), floor)
    squares = (innovations / unit).clip(-1e50, 1e50) ** 2
    counts, least = np.bincount(labels) + 1e-9, (floor / unit) ** 2
    variances = np.maximum(np.bincount(labels, squares.clip(0, 1e4)) / counts, least)
    best = -math.inf, 0.0, variances
    for degrees in _DEGREES:
        for _ in range(4 if degrees == _DEGREES[0] else 2):
            ratios = squares / (degrees * variances[labels])
            # Readings as far off as an outlier have no say.
            pulls = np.bincount(
                labels, (degrees + 1) * ratios / (1 + ratios) * (ratios * degrees < 400)
            )
            variances = np.maximum(variances * pulls / counts, least)
        peak = math.lgamma(degrees / 2 + 0.5) - math.lgamma(degrees / 2) - math.log(unit)
        logs = (peak - 0.5 * np.log(np.pi * degrees * variances))[labels]
        logs -= (degrees + 1) / 2 * np.log1p(squares / (degrees * variances[labels]))
        if (total := float(np.maximum(logs, background - OUTLIER_NATS).sum())) < best[0]:
            break
        best = total, degrees, variances
    return best[0], best[1], innovations / unit / np.sqrt(best[2][labels])


def autocorrelations(series: np.ndarray, count: int | None = None) -> np.ndarray:
    """For lags from 0 up, by default to half the length. Glitches and gaps count for little."""
    seen = np.sort(series[~np.isnan(series)])
    if len(seen) < 4:
        return np.zeros(count or 2)
    tame = series.clip(seen[len(seen) // 200], seen[-1 - len(seen) // 200])
    gaps = np.nan_to_num(tame - np.nanmean(tame))
    spectrum = np.abs(np.fft.rfft(gaps / (np.abs(gaps).max() or 1.0), 2 * len(gaps))) ** 2
    sums = np.fft.irfft(spectrum)[: count or len(gaps) // 2]
    return sums / (sums[0] or 1.0)
