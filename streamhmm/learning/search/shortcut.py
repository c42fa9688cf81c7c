"""The cheap way to a fit, for Gaussian states that lie well apart.

It goes on from the last fit, and tests each state for any sign that it is not one state in white,
Gaussian noise. Where there is none, the search would find nothing more, and is spared.
"""

import math
from itertools import combinations

import numpy as np

from ...compiled.arithmetic import fill, larger
from ...compiled.jit import kernel
from ...emissions.auto import Auto
from ...emissions.gaussian import Gaussian
from ...emissions.shared.base import Emissions
from ..regimes import Regimes
from ..statistics import Statistics, one_state
from .fitter import Fit, Fitter
from .growth import FEWEST_READINGS, is_regime

#: With more states or features, a test of each state in turn would miss too much.
_MOST_STATES, _MOST_FEATURES = 4, 4
#: States lie well apart from this gap between their means, over the sum of their spreads.
_APART = 1.5
#: A sign is worth this many nats. Chance gives one in about 1 of 200 states, and BIC would ask
#: 10 or more of a new state.
_SIGN = 7.5
#: The rates of the running means that look for stretches off a state's level.
_RATES = 1.0, 0.3, 0.06, 0.01, 0.002
#: The characteristic function is compared with the normal one at 1, 2… up to this.
_FREQUENCIES = 5
_ITERATIONS, _TOLERANCE = 15, 1e-3
#: The splits of a Gaussian draw nothing at random.
_UNUSED = np.random.default_rng(0)


def is_worth_trying(family: Emissions, d: int, regimes: Regimes | None) -> bool:
    """`regimes` are those of the last fit."""
    if type(family) not in (Gaussian, Auto) or d > _MOST_FEATURES:
        return False
    return regimes is None or (regimes.calibration.family is Gaussian and not regimes.coarse)


def clear_fit(
    fitter: Fitter, before: Statistics | None, n_states: int | None
) -> tuple[Statistics, np.ndarray] | None:
    """A fit with no sign of a fault, if a few splits lead to one, and the belief at its end."""
    most = min(n_states or _MOST_STATES, _MOST_STATES)
    if before is not None and before.n > most:
        return None
    start = one_state(fitter.whole, fitter.observed) if before is None else before.loosened()
    smaller: Fit | None = None
    for _ in range(_MOST_STATES + 2):
        belief = np.zeros(start.n)
        model = (fit := fitter.run(start, _ITERATIONS, _TOLERANCE, belief=belief)).model
        if not _lie_apart(fitter, model) or (smaller and fitter.score(fit) < fitter.score(smaller)):
            return None
        outliers, signs = _signs(fitter, model)
        if len(outliers) < FEWEST_READINGS and max(signs) < _SIGN:
            if (regimes := is_regime(model)).all():
                return (model, belief) if n_states in (None, model.n) else None
            if n_states or model.weights[~regimes].sum() >= FEWEST_READINGS or not regimes.any():
                return None
            # Too few readings for a regime are outliers, for now.
            start, smaller = model.select(np.flatnonzero(regimes)).loosened(), None
        elif model.n == most:
            return None
        elif len(outliers) >= FEWEST_READINGS:
            row = fitter.family._seed(fitter.x[:, outliers], fitter.whole)
            start, smaller = model.loosened().extended(row, len(outliers)), fit
        else:
            row = model.floored(fitter.calibration)[j := signs.index(max(signs))]
            parts = fitter.family._splits(row, fitter.calibration, _UNUSED)[0]
            start, smaller = model.loosened().split(j, *parts, 0.8), fit
    return None


def is_clear(fitter: Fitter, model: Statistics) -> bool:
    """Whether these states lie apart, and the window has no sign of another."""
    if model.n > _MOST_STATES or not _lie_apart(fitter, model):
        return False
    fitter.run(model, 1)
    outliers, signs = _signs(fitter, model)
    return not len(outliers) and max(signs) < _SIGN


def _lie_apart(fitter: Fitter, model: Statistics) -> bool:
    if model.n > 1 and len(fitter.x) == 1:
        least = fitter.calibration.floor.item() ** 2
        states = [(mean, max(variance, least) ** 0.5) for mean, variance in model.values.tolist()]
        return all(abs(a - b) >= _APART * (r + s) for (a, r), (b, s) in combinations(states, 2))
    return model.n == 1 or fitter.least_separation(model) >= _APART


def _signs(fitter: Fitter, model: Statistics) -> tuple[np.ndarray, list[float]]:
    """After a run that ended at `model`: where outliers are, and each state's strongest sign."""
    details, d = fitter.last_details(model.n), len(fitter.x)
    means, covariances = levels = fitter.family._levels(model.floored(fitter.calibration))
    axes = levels.variances[:, None] ** -0.5
    if d > 1:
        # Two humps may show along a feature, or only along an axis of the state.
        lengths, turns = np.linalg.eigh((axes := np.eye(d) * axes) @ covariances @ axes)
        axes = np.hstack([axes, turns.mT @ axes / np.sqrt(lengths.clip(1e-9))[..., None]])
    labels, outliers = details.shares.argmax(axis=0), details.outliers.nonzero()[0]
    labels[outliers] = -1
    signs, work = np.zeros(model.n), np.empty((3, max(len(_RATES), _FREQUENCIES)))
    _test(fitter.window.x, labels, means.copy(), axes, work, signs)
    return outliers, [sign - math.log(model.n * d) for sign in signs.tolist()]


@kernel
def _test(
    x: np.ndarray,
    labels: np.ndarray,
    means: np.ndarray,
    axes: np.ndarray,
    work: np.ndarray,
    signs: np.ndarray,
) -> None:
    """Each test is scaled so that chance passes k nats with a probability of about e^−k."""
    cosines, sines, recent = work[0], work[1], work[2]
    for j in range(len(axes)):
        for axis in axes[j]:
            for row in work:
                fill(row, len(row), 0.0)
            count = last = squares = alike = sizes_alike = furthest = 0.0
            for t in range(len(labels)):
                z = 0.0 if labels[t] == j else np.nan
                for f in range(len(axis)):
                    z += axis[f] * (x[f, t] - means[j, f]) if axis[f] else 0.0
                if z != z:
                    continue
                count, squares, alike = count + 1, squares + z * z, alike + z * last
                sizes_alike, last = sizes_alike + (abs(z) - 0.798) * (abs(last) - 0.798), z
                turn = power = complex(math.cos(z), math.sin(z))
                for k in range(_FREQUENCIES):
                    cosines[k], sines[k] = cosines[k] + power.real, sines[k] + power.imag
                    power *= turn
                for k, rate in enumerate(_RATES):
                    recent[k] += rate * (z - recent[k])
                    furthest = larger(recent[k] * recent[k] * (1 / rate - 0.5), furthest)
            if squares <= 1e-4 * count:  # The sensor is stuck, as many are when off.
                continue
            sign = larger(alike * alike, sizes_alike * sizes_alike / 0.132) / (2 * count)
            for k in range(_FREQUENCIES):
                off = cosines[k] - count * math.exp(-0.5 * (k + 1) ** 2)
                # At 1, the fitted mean and variance have taken up most of what chance gives.
                sign = larger((off * off + sines[k] * sines[k]) / count * (1 if k else 12), sign)
            signs[j] = larger(larger(sign, furthest - math.log(count)), signs[j])
