"""Fits of candidate models to the window."""

import math
from typing import NamedTuple

import numpy as np

from ...emissions.shared.base import Emissions
from ...emissions.shared.calibration import Calibration
from ...input.window import Window
from ...interruption import poll
from ..baum_welch import AFRESH, EVERYTHING, LOG_LIKELIHOOD, OUTLIER, SHARES, Scratch, iterate
from ..statistics import Statistics, one_state

#: An iteration that gains less than this many nats ends a fit. Models are compared by margins of
#: several nats, so only the fit that is kept needs more (see `Fitter.polish`).
_TOLERANCE = 0.05
_ITERATIONS = 60
#: Beyond this many states a window shows few of the possible steps, and most are estimated as zero.
#: So a further state is charged for no more steps than the last of these was.
_DENSE = 9


class Fit(NamedTuple):
    model: Statistics
    log_likelihood: float
    #: Consecutive outliers: the mark of a regime that the model leaves out.
    outlier_pairs: float


class Details(NamedTuple):
    """What a model makes of each reading."""

    log_likelihoods: np.ndarray
    outliers: np.ndarray
    shares: np.ndarray  # states × time
    #: The states' probabilities from the readings so far.
    filtered: np.ndarray


class Fitter:
    """The window, the family and the floors under which candidates are compared."""

    def __init__(
        self,
        family: Emissions,
        calibration: Calibration,
        window: Window,
        whole: np.ndarray | None = None,
    ) -> None:
        self.family, self.calibration, self.window = family, calibration, window
        self.x = window.readings
        self.observed = max(window.observed(0), 1)
        self._whole, self._work = whole, np.empty((0, 0))

    @property
    def whole(self) -> np.ndarray:
        """The values of one state for all the readings."""
        if self._whole is None:
            self._whole = self.family._seed(self.x, None)
        return self._whole

    @classmethod
    def of(cls, family: Emissions, window: Window) -> "Fitter":
        """With floors that suit the window."""
        return cls(
            family, family._calibration_from(window.readings, np.zeros(len(window.x))), window
        )

    def on(self, window: Window) -> "Fitter":
        return Fitter(self.family, self.calibration, window, self.whole)

    def run(
        self,
        model: Statistics,
        iterations: int = _ITERATIONS,
        tolerance: float = _TOLERANCE,
        mode: int = EVERYTHING,
        count: int | None = None,
        belief: np.ndarray = AFRESH,
    ) -> Fit:
        """Baum–Welch from `model`, on the first `count` readings or on all."""
        poll()
        window, result = self.window, model.copy()
        room = Scratch.of(model, window.size)
        self._work, compiled = room.work, self.calibration.compiled
        stretch = window.x, window.breaks, 0, window.size if count is None else count, belief
        value = iterate(compiled, model, *stretch, mode, iterations, tolerance, room, result)
        outliers = self._work[OUTLIER, : stretch[3]]
        return Fit(result, value, float(outliers[1:].dot(outliers[:-1])))

    def polish(self, model: Statistics, mode: int = EVERYTHING) -> Fit:
        """Run to convergence."""
        return self.run(model, 300, 1e-3, mode)

    def belief_after(self, model: Statistics, mode: int, count: int | None = None) -> np.ndarray:
        """The filter's state after the first `count` readings, or after all."""
        belief = np.zeros(model.n)
        self.run(model, 1, mode=mode, count=count, belief=belief)
        return belief

    def one_state(self) -> Fit:
        return self.run(one_state(self.whole, self.observed), 4)

    def details(self, model: Statistics) -> Details:
        """Valid until the thread's next run."""
        self.run(model, 1)
        return self.last_details(model.n)

    def last_details(self, n: int) -> Details:
        """Those of the last iteration of the last run, which had n states."""
        work = self._work[:, : self.window.size]
        shares, filtered = work[SHARES : SHARES + n], work[SHARES + n + 1 : SHARES + 2 * n + 1]
        return Details(work[LOG_LIKELIHOOD], work[OUTLIER] > 0, shares, filtered)

    def labels(self, model: Statistics) -> np.ndarray:
        """Each reading's likeliest state, counted among the states that have any.

        A missing reading or an outlier stays in the state of the reading before.
        """
        shares = self.details(model).shares
        known = shares.sum(axis=0) > 0.5
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
        labels = shares.argmax(axis=0)[latest]
        return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]

    def from_labels(self, labels: np.ndarray) -> Statistics:
        """A state for the readings of each label."""
        n = int(labels.max()) + 1
        rows = [self.family._seed(self.x[:, labels == j], self.whole) for j in range(n)]
        steps = np.bincount(labels[:-1] * n + labels[1:], minlength=n * (n + 1)).reshape(-1, n)
        return Statistics(np.bincount(labels) * 1.0, np.array(rows), steps * 1.0).loosened()

    def penalty(self, n: int) -> float:
        """The price of n states by the Bayesian information criterion, in nats."""
        dense = min(n, _DENSE)
        steps = dense * (dense - 1) + (n - dense) * 2 * (_DENSE - 1)
        free = steps + n * self.family._free_parameters(self.whole)
        return 0.5 * free * math.log(self.observed + 1)

    def score(self, fit: Fit) -> float:
        return fit.log_likelihood - self.penalty(fit.model.n)

    def distances(self, model: Statistics, other: Statistics) -> np.ndarray:
        return self.family._distances(
            model.floored(self.calibration), other.floored(self.calibration)
        )

    def least_separation(self, model: Statistics) -> float:
        """Between any two of these states."""
        apart = self.separations(model, model)
        np.fill_diagonal(apart, np.inf)
        return float(apart.min())

    def separations(self, model: Statistics, other: Statistics) -> np.ndarray:
        """For each pair, the gap between the means over the sum of the spreads along that gap."""
        if self.family._symbolic:
            # Two Gaussians of equal spread with this Bhattacharyya distance would be so far apart.
            return np.sqrt(2 * np.maximum(self.distances(model, other), 0.0))
        a = self.family._levels(model.floored(self.calibration))
        b = a if other is model else self.family._levels(other.floored(self.calibration))
        if a.means.shape[1] == 1:
            spreads = np.sqrt(a.covariances[:, 0]) + np.sqrt(b.covariances[:, 0, 0])
            return np.abs(a.means - b.means.T) / (spreads + 1e-100)
        gaps, sums = a.means[:, None] - b.means, a.covariances[:, None] + b.covariances
        units = np.sqrt(np.einsum("ijff->ijf", sums))
        correlations = sums / units[..., None] / units[..., None, :] + 1e-9 * np.eye(gaps.shape[2])
        lines = np.linalg.solve(correlations, (gaps / units)[..., None])[..., 0]
        lines = lines / (np.abs(lines).max(axis=2, keepdims=True) + 1e-300) / units
        own = np.einsum("ijf,ifg,ijg->ij", lines, a.covariances, lines)
        other = np.einsum("ijf,jfg,ijg->ij", lines, b.covariances, lines)
        spreads = np.sqrt(np.abs(own)) + np.sqrt(np.abs(other))
        return np.abs((lines * gaps).sum(axis=2)) / (spreads + 1e-100)
