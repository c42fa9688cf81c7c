"""How many of a fit's states are regimes.

BIC takes the family at its word. Where the noise is not as the family says, it buys states to
describe that noise. So its states must also make a difference to what comes next, and must explain
the readings better than the histogram's humps do in the forgiving noise of `noise.py`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...emissions.shared.calibration import Calibration
from ..statistics import Statistics
from .fitter import Fit, Fitter
from .growth import is_regime
from .humps import are_stepped, merged_humps
from .noise import Noise, is_white, noise_around

#: Two states are close if their means are nearer than this times the sum of their spreads.
CLOSE = 2.0
#: States nearer than this, by the Bhattacharyya distance, emit alike.
_ALIKE = 0.005
#: By this many nats the forgiving noise must win, so that chance does not undo true states.
_MARGIN = 5.0
#: Where the noise is not simple, no state is narrower than this share of the stream's spread.
#: Lower, and states share out a regime; higher, and small regimes melt into their neighbours.
COARSE_FLOOR = 0.05


class Order(NamedTuple):
    fit: Fit
    #: The noise around the states, if it explains the readings better than the family did.
    noise: Noise | None = None
    #: Whether that made states needless.
    reduced: bool = False
    #: Whether it is not simple even so. The fitter's floors have then been raised.
    coarse: bool = False
    #: Whether any states were merged, for that reason or another.
    merged: bool = False


def regimes_of(fitter: Fitter, fit: Fit, smaller: dict[int, Fit], coarse: bool) -> Order:
    """Merge the states that are not regimes.

    `smaller` has fits of fewer states, by their number. A stream may be known to be `coarse`.
    """
    if fitter.family._symbolic:
        return Order(fit)
    to_beat, plain = fitter.score(fit) + _MARGIN, _without_timeless(fitter, fit)
    merged = plain is not fit
    if plain.model.n == 1 and not coarse:
        return Order(plain, merged=merged)
    labels = fitter.labels(plain.model)
    if not coarse and not _is_staircase(fitter, plain.model):
        humps, noise = _pruned(fitter, merged_humps(fitter.x, labels, _floors(fitter)))
        was_simple = noise.is_simple
        # In simple noise, regimes may overlap too much to show as humps.
        for n in range(2, plain.model.n):
            if n not in smaller or not is_regime(smaller[n].model).all():
                continue
            other = noise_around(fitter, path := fitter.labels(smaller[n].model))
            if other.is_simple and other.score > noise.score:
                humps, noise = path, other
            elif n > humps.max() + 1:
                break
        if humps.max() + 1 == plain.model.n:
            return Order(
                plain, noise if noise.score > fitter.score(plain) + _MARGIN else None, merged=merged
            )
        if noise.score >= to_beat and noise.is_simple:
            return Order(fitter.run(fitter.from_labels(humps)), noise, True, merged=True)
        if noise.score < to_beat and (was_simple or is_white(fitter, plain.model)):
            skewed = (noise_around(fitter, one, skewed=True) for one in (humps, 0 * humps))
            unskewed = fitter.family._discrete or (fitter.x < 0).any()
            if unskewed or max(one.score for one in skewed) < to_beat:
                return Order(plain, merged=merged)
    fine, fitter.calibration = _floors(fitter), coarsened(fitter.calibration)
    # Blurred by the whole floor, a small hump would vanish in the side of a great one.
    blur = np.maximum(fine, _floors(fitter) / 2)
    for again in range(plain.model.n):
        humps, noise = _pruned(fitter, merged_humps(fitter.x, labels, blur))
        if again and humps.max() + 1 == fit.model.n:
            break
        fit = fitter.run(fitter.from_labels(humps))
        labels = fitter.labels(fit.model)
    return Order(fit, noise, True, True, True)


def _is_staircase(fitter: Fitter, model: Statistics) -> bool:
    """Whether close states are narrower than the floor, and so the steps of a quantised sensor."""
    floors = fitter.calibration.floor
    stuck = (fitter.family._levels(model.values).variances < floors**2).any(axis=1)
    close = fitter.separations(model, model) + CLOSE * np.eye(model.n) < CLOSE
    return bool(np.count_nonzero(close[np.ix_(stuck, stuck)]) > 2)


def coarsened(calibration: Calibration, shares: np.ndarray | float = COARSE_FLOOR) -> Calibration:
    """With floors of at least these shares of the stream's spreads. Counts have none."""
    raised = np.maximum(calibration.floor, shares * calibration.spreads)
    return replace(calibration, floor=raised * (calibration.floor > 0))


def _floors(fitter: Fitter) -> np.ndarray:
    return np.maximum(fitter.calibration.floor, 0.5 * fitter.family._discrete)


def _pruned(fitter: Fitter, labels: np.ndarray) -> tuple[np.ndarray, Noise]:
    """Join neighbouring humps while that scores better, as where a level wanders between them."""
    noise = noise_around(fitter, labels)
    while labels.max():
        model = fitter.from_labels(labels)
        distances = fitter.distances(model, model) + np.diag(np.full(model.n, np.inf))
        nearest = distances.argmin(axis=1)
        flawed = np.flatnonzero(~is_regime(model)).tolist()
        pairs = {tuple(sorted((j, int(nearest[j])))) for j in flawed[:1] or range(model.n)}
        for i, j in sorted(pairs, key=lambda pair: distances[pair]):
            fewer = noise_around(fitter, joined := np.where(labels == j, i, labels - (labels > j)))
            if flawed or (fewer.score >= noise.score and not are_stepped(fitter.x, labels, i, j)):
                labels, noise = joined, fewer
                break
        else:
            break
    return labels, noise


def _without_timeless(fitter: Fitter, fit: Fit) -> Fit:
    """Merge close states that lead to the same states, or that emit alike."""
    while pair := _timeless_pair(fitter, fit):
        while pair:
            fit = fitter.run(fit.model.merged(fitter.calibration, *pair), 3)
            pair = _timeless_pair(fitter, fit)
        fit = fitter.run(fit.model)
    return fit


def _timeless_pair(fitter: Fitter, fit: Fit) -> tuple[int, int] | None:
    model = fit.model
    if model.n == 1:
        return None
    apart = fitter.separations(model, model)
    pairs = [(i, j) for j in range(model.n) for i in range(j) if apart[i, j] < CLOSE]
    for i, j in sorted(pairs, key=lambda pair: apart[pair])[: 2 * model.n]:
        pooled = model.copy()
        pooled.pairs[i] = pooled.pairs[j] = model.pairs[i] + model.pairs[j]
        if fit.log_likelihood - fitter.run(pooled, 1).log_likelihood < math.log(fitter.observed):
            return i, j
        if apart[i, j] < 0.1 and fitter.distances(model, model)[i, j] < _ALIKE:
            return i, j
    return None
