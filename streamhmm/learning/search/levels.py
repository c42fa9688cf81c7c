"""The fit of one family to the window, where states are levels."""

from typing import NamedTuple

import numpy as np

from ...emissions.shared.base import Emissions
from ...input.window import Window
from ...limits import MOST_CHOSEN
from ..statistics import Statistics
from . import steps
from .fitter import Fitter
from .growth import Search
from .noise import noise_around
from .order import COARSE_FLOOR, Order, coarsened, regimes_of

#: With the number of states given, floors rise if noise is this correlated, and not simple.
_WANDERS = 0.35
#: A feature is smooth if it moves by its spread within three readings less often than this.
_ABRUPT = 5e-4
#: Beside abrupt features, a smooth one gets a floor of this many spreads, and so has little say.
MUTED = 1.5


class Task(NamedTuple):
    #: None if the number is open.
    n_states: int | None
    #: Whether the noise is already known not to be simple.
    coarse: bool
    random: np.random.Generator


class Found(NamedTuple):
    #: Its window holds what the family learns from, which need not be the readings.
    fitter: Fitter
    order: Order
    #: The best score of any model that was tried on the way.
    score: float
    #: Each feature's floor as a share of its spread, if they were raised.
    shares: np.ndarray | None = None


def fit_levels(family: Emissions, window: Window, task: Task) -> Found:
    if not family._transforms:
        return _fit(Fitter.of(family, window), task)
    return fit_transformed(steps.first_guess(family, window), window, task)


def fit_transformed(guess: steps.Guess, window: Window, task: Task) -> Found:
    family, signal, _ = guess
    found = _fit(Fitter.of(family, signal), task)
    values = found.order.fit.model.floored(found.fitter.calibration)
    # The transform may depend on the states, of which there was only a guess.
    better = steps.transformed(family, values, window)
    if np.allclose(better.readings[:, 1:], signal.readings[:, 1:], 0, 0, equal_nan=True):
        return found
    return _fit(Fitter.of(family, better), task)


def _fit(fitter: Fitter, task: Task) -> Found:
    search = Search(fitter, task.random, choosing=task.n_states is None)

    def attempt(coarse: bool) -> tuple[Order, float]:
        if task.n_states is None:
            fit = fitter.run(search.choose(fitter.one_state(), MOST_CHOSEN).model)
            return regimes_of(fitter, fit, search.trail, coarse), fitter.score(fit)
        fit = search.exactly(task.n_states)
        if fitter.family._strict:
            return Order(fit), fitter.score(fit)
        noise = noise_around(fitter, fitter.labels(fit.model))
        if noise.score < fitter.score(fit) and not coarse:
            return Order(fit), fitter.score(fit)
        coarse |= not noise.is_simple and noise.correlation > _WANDERS
        return Order(fit, noise, False, coarse), fitter.score(fit)

    order, score = attempt(task.coarse)
    score = max(score, order.noise.score) if order.noise else score
    if not order.coarse:
        return Found(fitter, order, score)
    muted = smooth_beside_abrupt(fitter) & (not fitter.family._strict)
    shares = np.where(muted, MUTED, COARSE_FLOOR)
    if task.n_states is not None or muted.any():
        fitter.calibration = coarsened(fitter.calibration, shares)
        order = attempt(True)[0]
    for _ in range(0 if task.n_states is None else 2):
        # A narrow state would leave all that lies between the levels to a wide one.
        shares = np.maximum(shares, _pooled_spreads(fitter, order.fit.model))
        fitter.calibration = coarsened(fitter.calibration, shares)
        order = order._replace(fit=fitter.run(order.fit.model))
    return Found(fitter, order, score, shares)


def _pooled_spreads(fitter: Fitter, model: Statistics) -> np.ndarray:
    """Each feature's spread within the states, as a share of the stream's."""
    variances = np.abs(fitter.family._levels(model.values).variances)
    pooled = np.sqrt(model.weights @ variances / (model.weights.sum() + 1e-9))
    return np.minimum(pooled / fitter.calibration.spreads, 1.0)


def smooth_beside_abrupt(fitter: Fitter) -> np.ndarray:
    """The features that only wander, if others make steps. They would drown those."""
    x, spreads = fitter.x, fitter.calibration.spreads[:, None]
    abrupt = np.count_nonzero(np.abs(x[:, 3:] - x[:, :-3]) > spreads, axis=1) > _ABRUPT * x.shape[1]
    return (
        ~abrupt
        & abrupt.any()
        & (np.nanmax(x, axis=1, initial=-np.inf) > np.nanmin(x, axis=1, initial=np.inf))
    )
