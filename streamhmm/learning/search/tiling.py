"""Telling regimes from tiles: states that only share out one hump that is not Gaussian."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...emissions.shared.base import Emissions
from ...emissions.shared.calibration import Calibration
from ..statistics import Statistics
from .fitter import Fit, Fitter

#: Two states are close if their means are nearer than this times the sum of their spreads.
CLOSE = 2.0
#: Residuals of a true state are independent. A tile of a slow wander has them more alike than this.
_CORRELATION = 0.35
#: A state with less than this share may wander only because it holds two rare regimes.
_COMMON = 0.05
#: Residuals more skewed than this are the tail of a hump.
_SKEW = 0.5
#: States in a row overlap only their neighbours. Five or more are a heap if they have as many
#: pairs nearer than this as there are states.
_HEAPED = 1.25
#: Where readings are not Gaussian, no state is narrower than this share of the stream's spread.
#: Lower, and states tile a regime; higher, and small regimes melt into their neighbours.
_COARSE_FLOOR = 0.05


def coarsened(calibration: Calibration) -> Calibration:
    """With a floor high enough to ignore the fine structure of a regime."""
    raised = np.maximum(calibration.floor, _COARSE_FLOOR * calibration.spreads)
    return replace(calibration, floor=raised * (calibration.floor > 0))


def separations(family: Emissions, values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each pair, the gap between the means over the sum of the spreads along that gap."""
    if family._symbolic:
        # Two Gaussians of equal spread with this Bhattacharyya distance would be so far apart.
        return np.sqrt(2 * np.maximum(family._distances(values, others), 0.0))
    a, b = family._levels(values), family._levels(others)
    gaps, sums = a.means[:, None] - b.means, a.covariances[:, None] + b.covariances
    units = np.sqrt(np.einsum("ijff->ijf", sums))
    correlations = sums / units[..., None] / units[..., None, :] + 1e-9 * np.eye(gaps.shape[2])
    lines = np.linalg.solve(correlations, (gaps / units)[..., None])[..., 0]
    lines = lines / (np.abs(lines).max(axis=2, keepdims=True) + 1e-300) / units
    own = np.einsum("ijf,ifg,ijg->ij", lines, a.covariances, lines)
    other = np.einsum("ijf,jfg,ijg->ij", lines, b.covariances, lines)
    spreads = np.sqrt(np.abs(own)) + np.sqrt(np.abs(other))
    return np.abs((lines * gaps).sum(axis=2)) / (spreads + 1e-100)


def close_pairs(fitter: Fitter, model: Statistics, limit: float = CLOSE) -> list[tuple[int, int]]:
    """The pairs of close states, the closest first."""
    values = model.floored(fitter.calibration)
    apart = separations(fitter.family, values, values)
    pairs = [(i, j) for j in range(model.n) for i in range(j) if apart[i, j] < limit]
    return sorted(pairs, key=lambda pair: apart[pair])


def wandering(fitter: Fitter, model: Statistics) -> np.ndarray:
    """Which states have residuals that follow one another."""
    shares, means = fitter.details(model).shares, fitter.family._levels(model.values).means
    found = np.zeros(model.n, dtype=bool)
    for j, share in enumerate(shares):
        stayed = np.flatnonzero((share[1:] > 0.5) & (share[:-1] > 0.5))
        for series, mean, floor in zip(fitter.x, means[j], fitter.calibration.floor, strict=True):
            before, after = series[stayed] - mean, series[stayed + 1] - mean
            both = ~np.isnan(before + after)
            before, after, count = before[both], after[both], np.count_nonzero(both)
            power = (before @ before + after @ after) / 2 + count * (0.1 * floor) ** 2
            found[j] |= count > 0 and before @ after > power * (_CORRELATION + 2 / count**0.5)
    return found


def _skewed(fitter: Fitter, model: Statistics) -> np.ndarray:
    """Which states have residuals too lopsided for their family."""
    shares = fitter.details(model).shares
    family: Any = fitter.family
    values = model.floored(fitter.calibration)
    covariances = family._levels(values).covariances
    found = np.zeros(model.n, dtype=bool)
    for j, share in enumerate(shares):
        own = np.flatnonzero(share > 1e-3)
        weight, spreads = share[own].sum() + 1e-9, np.sqrt(np.diag(covariances[j]))
        below = family._distribution(values[j : j + 1]).cdf(fitter.x[:, own].T)
        z = np.nan_to_num(ndtri(below)).clip(-8, 8)
        # A state that sits on a floor, as a count of zero does, is lopsided by nature.
        free = (fitter.calibration.floor > 0) & (spreads > 1.01 * fitter.calibration.floor)
        skew = np.abs(share[own] @ (z * z * z)) / weight
        found[j] = (skew[free] > _SKEW + 4 * math.sqrt(6 / weight)).any()
    return found


def is_tiled(fitter: Fitter, fit: Fit) -> bool:
    """Whether close states are heaped, wander, are skewed or sit on the floor."""
    model = fit.model
    if fitter.family._symbolic or not (pairs := close_pairs(fitter, model)):
        return False
    if 5 <= model.n <= len(close_pairs(fitter, model, _HEAPED)):
        return True
    variances = np.einsum("jff->jf", fitter.family._levels(model.values).covariances)
    # A feature that is constant puts every state on its floor, and says nothing.
    varying = np.diag(fitter.family._levels(fitter.whole[None]).covariances[0]) > 0
    on_floor = (variances < fitter.calibration.floor**2)[:, varying].any(axis=1)
    common = model.weights > _COMMON * model.weights.sum()
    unfit = (wandering(fitter, model) & common) | _skewed(fitter, model)
    return any(unfit[i] or unfit[j] or (on_floor[i] and on_floor[j]) for i, j in pairs)


def _timeless_pair(fitter: Fitter, fit: Fit) -> tuple[int, int] | None:
    """Two close states that lead to the same states: one regime whose noise is not Gaussian."""
    model = fit.model
    for i, j in close_pairs(fitter, model)[: 2 * model.n]:
        pooled = model.copy()
        pooled.pairs[i] = pooled.pairs[j] = model.pairs[i] + model.pairs[j]
        if fit.log_likelihood - fitter.run(pooled, 1).log_likelihood < math.log(fitter.observed):
            return i, j
    return None


def untiled(fitter: Fitter, fit: Fit, coarse: bool) -> Fit:
    """Merge the tiles: every close pair if the stream is `coarse`, else the timeless ones."""

    def find(fit: Fit) -> tuple[int, int] | None:
        if coarse:
            return next(iter(close_pairs(fitter, fit.model)), None)
        return None if fitter.family._symbolic else _timeless_pair(fitter, fit)

    fit = fitter.run(fit.model, 3) if coarse else fit
    while pair := find(fit):
        while pair:
            fit = fitter.run(fit.model.merged(fitter.calibration, *pair), 3)
            pair = find(fit)
        fit = fitter.run(fit.model)
    return fit
