"""Why a model has one state, or fits badly, and what to try next. It goes by the window."""

import numpy as np

from ..emissions.shared.base import Emissions
from ..input.window import Window
from ..learning.search import steps
from ..learning.search.fitter import Fitter
from ..learning.search.noise import autocorrelations
from ..learning.search.order import CLOSE
from ..learning.statistics import Statistics
from .stream import Stream

#: Fewer readings than this say little about the noise.
_ENOUGH = 256
#: From these correlations, of one reading with the next, noise carries on, and wanders.
_CORRELATED, _WANDERING = 0.25, 0.9
#: Readings swing if their correlation with later ones falls below minus this, and then tops it.
_SWING = 0.35
#: A model fits badly with this share of outliers, or with so many times the variance it allows.
_OUTLIERS, _DISPERSION = 0.05, 2.0

_BANDS = "to cut them into bands anyway, ask for 2 or more states"


def misfits(stream: Stream) -> list[str]:
    regimes, window = stream.regimes, stream.window
    if regimes is None or stream.estimate is None or not window.size:
        return []
    family = regimes.family or stream.estimate.parameters.emissions
    # A copy, since another thread may be learning.
    x = window.readings.copy()
    window = Window(x, np.resize(window.breaks, x.shape[1] + 1), x.shape[1])
    if regimes.total.n == 1 and stream.options.n_states is None:
        return [f"there is one state, since {_why_one(family, window.readings)}"]
    if family._symbolic or window.observed(0) < _ENOUGH:
        return []
    model = regimes.total
    fitter = Fitter(family, regimes.calibration, window, model.values[0])
    why = _why_badly(fitter, model, regimes.coarse and stream.options.n_states is None)
    return [f"the model fits badly: {why}"] if why else []


def _why_one(family: Emissions, x: np.ndarray) -> str:
    seen = x[:, ~np.isnan(x).all(axis=0)]
    what = "the meter's rises" if family._name == "increments" else "the readings"
    if not seen.size or not (np.fmax.reduce(seen, axis=1) > np.fmin.reduce(seen, axis=1)).any():
        return f"{what} do not change; check that the sensor works, and that this is its column"
    if seen.shape[1] < _ENOUGH:
        return f"{seen.shape[1]} readings show no second regime; give it more"
    if family._symbolic:
        return "no stretch has a mix of symbols of its own; to look closer, ask for 2 states"
    if family._textured:
        return "the texture is the same throughout; to look closer, ask for 2 states"
    if family._strict and not family._transforms and steps.meters(x).any():
        return "the readings keep rising like a meter's; try increments or auto emissions"
    alike = max((autocorrelations(series) for series in x), key=lambda one: abs(one[1]))
    if period := _period(alike):
        return f"{what} swing to and fro every {period} or so, and hold no level; {_BANDS}"
    if alike[1] > _WANDERING:
        return f"{what} wander, and hold no level; {_BANDS}, or learn their differences"
    if abs(alike[1]) > _CORRELATED:
        return f"{what} are one level in noise that carries on ({alike[1]:.2f}); {_BANDS}"
    return f"{what} are one level in noise; if regimes may hide in it, try means over longer times"


def _period(alike: np.ndarray) -> int:
    """The lag of the first peak after a trough, or 0."""
    low = np.flatnonzero(alike < -_SWING)
    high = np.flatnonzero(alike[low[0] :] > _SWING) + low[0] if len(low) else low
    if not len(high):
        return 0
    return int(high[0] + alike[high[0] : high[0] + low[0] + 1].argmax())


def _why_badly(fitter: Fitter, model: Statistics, coarse: bool) -> str:
    family, overlapping = fitter.family, fitter.least_separation(model) < CLOSE
    other = "auto emissions" if family._strict else "other emissions"
    details = fitter.details(model)
    levels = family._levels(model.floored(fitter.calibration))
    states = details.shares.argmax(axis=0)
    z = (fitter.x - levels.means[states].T) / np.sqrt(levels.variances[states].T + 1e-300)
    z = np.where(details.outliers, np.nan, z.clip(-10, 10))
    excess = (np.nansum(z * z, axis=1) / fitter.observed).max()
    if family._name == "poisson" and excess > _DISPERSION:
        return "the counts vary more than Poisson's do; try negative-binomial emissions"
    if family._strict and not family._transforms and steps.meters(fitter.x).any():
        return "the readings keep rising like a meter's; try increments or auto emissions"
    if (share := np.count_nonzero(details.outliers) / fitter.observed) > _OUTLIERS:
        return f"{share:.0%} of the recent readings belong to no state; try {other}, or a half-life"
    if family._lookback or family._textured:
        return ""
    if coarse and overlapping:
        advice = "fewer features" if len(fitter.x) > 1 else "a number of states"
        return f"the readings wander within states that overlap; try {advice}, or a half-life"
    carried = max(autocorrelations(series, 2)[1] for series in z)
    if family._strict and carried > 2 * _CORRELATED and overlapping:
        return f"the noise carries on between readings ({carried:.2f}); try {other}"
    return ""
