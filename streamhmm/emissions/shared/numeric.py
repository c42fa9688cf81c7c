"""All that follows from a family's distributions, where readings are numbers."""

import abc
from typing import Any

import numpy as np
import scipy

from . import quadrature, scale
from .base import Emissions
from .calibration import ENTROPY, Calibration

#: The points for each state from which distances are worked out, to within a few percent.
_DISTANCE_POINTS = 256


class Numeric(Emissions):
    """A family gives its kernels, `_levels`, `_from_moments` and `_distribution`.

    It may override any of the rest with a closed form.
    """

    @abc.abstractmethod
    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """A row of values with about these means and variances, one for each feature."""

    @abc.abstractmethod
    def _distribution(self, values: np.ndarray) -> Any:
        """A frozen distribution as in `scipy.stats`, states × features, with `cdf` and `ppf`."""

    @property
    def means(self) -> np.ndarray | None:
        """States × features.

        >>> from streamhmm import Poisson
        >>> Poisson([4, 25]).means.tolist()
        [[4.0], [25.0]]
        """
        return None if self._values is None else self._levels(self._values).means

    @property
    def covariances(self) -> np.ndarray | None:
        """States × features × features.

        >>> from streamhmm import Poisson
        >>> Poisson([4, 25]).covariances.tolist()
        [[[4.0]], [[25.0]]]
        """
        return None if self._values is None else self._levels(self._values).covariances

    def describe(self) -> list[tuple[str, str]]:
        means: Any = self.means
        spreads = np.sqrt(self._levels(self._given).variances)
        return [
            (", ".join(map(_figure, mean, spread)), ", ".join(map(_figure, spread, spread)))
            for mean, spread in zip(means, spreads, strict=True)
        ]

    def _listed(self, *names: str) -> dict[str, Any]:
        """`to_dict`, from these properties."""
        lists = {
            name: None if self._values is None else getattr(self, name).tolist() for name in names
        }
        return {"family": self._name, **lists}

    def _calibrated(self, floors: np.ndarray, spreads: np.ndarray) -> Calibration:
        if self._discrete:
            floors, spreads = np.zeros(len(floors)), np.maximum(spreads, 1.0)
        return Calibration(type(self), floors, -np.log(np.maximum(spreads, floors)) - ENTROPY)

    def _calibration_for(self, values: np.ndarray) -> Calibration:
        levels = self._levels(values)
        spreads = np.sqrt(levels.variances.mean(axis=0) + levels.means.var(axis=0))
        return self._calibrated(np.full(len(spreads), 1 / scale.HUGE), spreads)

    def _calibration_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Calibration:
        spreads, floors = map(np.array, zip(*map(scale.measure, x, known_spreads), strict=True))
        return self._calibrated(floors, spreads)

    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        means, variances = np.zeros((2, len(x)))
        for f, series in enumerate(map(scale.screen, x)):
            if len(series):
                means[f], variances[f] = scale.moments(series)
            elif whole is not None:
                levels = self._levels(whole[None])
                means[f], variances[f] = levels.means[0, f], levels.variances[0, f]
        return self._from_moments(means, variances)

    def _quantiles(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Shares × states × features."""
        return self._distribution(values).ppf(shares[:, None, None])

    def _edges(self, values: np.ndarray) -> np.ndarray:
        """The quantiles at which the panels of an integral end."""
        return self._quantiles(values, quadrature.EDGES)

    def _below(self, x: np.ndarray) -> np.ndarray:
        """The chance of a reading of at most each `x`, by state and feature."""
        return self._distribution(self._given).cdf(x[:, None, None])

    def _at_scores(self, values: np.ndarray, states: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The readings of these states that standard normal ones, readings × features, map to."""
        readings = np.empty_like(z)
        for j in range(len(values)):
            shares = scipy.special.ndtr(z[states == j])
            readings[states == j] = self._distribution(values[j : j + 1]).ppf(shares)
        return readings

    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if not (self._lookback or self._transforms):
            return self._drawn(states, random)
        nothing = np.empty((self._dimension(self._given), 0))
        return self._continuation(states[None], random, nothing)[0]

    def _drawn(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """From each state's own distribution, with no regard to earlier readings."""
        z = random.standard_normal((len(states), self._dimension(self._given)))
        readings = self._at_scores(self._given, states, z)
        return readings.astype(int) if self._discrete else readings

    def _typical(self, values: np.ndarray) -> np.ndarray:
        quantiles = self._quantiles(values, np.array([0.2, 0.35, 0.5, 0.65]))
        return quantiles.reshape(-1, quantiles.shape[2]).T

    def _cloud(self, values: np.ndarray, size: int) -> np.ndarray:
        """A fixed sample of `size` readings from each state in turn, features × time."""
        z = quadrature.normal_points(self._dimension(values), size).T
        states = np.repeat(np.arange(len(values)), len(z))
        return self._at_scores(values, states, np.tile(z, (len(values), 1))).T

    def _nodes(
        self, values: np.ndarray, others: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """About `size` readings, and each state's weights for integrating over them.

        The integrand is a function of the densities of `others`.
        """
        n = len(values)
        if self._dimension(values) > 1 or self._lookback:
            x = self._cloud(values, max(size // n, 256))
            return x, np.repeat(np.eye(n) * n / x.shape[1], x.shape[1] // n, axis=1)
        both = values if values is others else np.vstack([values, others])
        edges = self._edges(both)
        points, widths = (quadrature.counts if self._discrete else quadrature.panels)(edges)
        logs = self._evaluate(values, points[None])
        within = (edges[0, :n] <= points) & (points <= edges[-1, :n]) | self._discrete
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * (widths * within + 1e-300)
        return points[None], weights / weights.sum(axis=1, keepdims=True)

    def _log_overlaps(self, values: np.ndarray, others: np.ndarray) -> np.ndarray | None:
        """log ∫ f g for each f in `values` and g in `others`, if it has a closed form."""
        return None

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        both = values if values is others else np.vstack([values, others])
        logs = self._evaluate(both, self._cloud(both, _DISTANCE_POINTS))
        # Each state as a distribution over the points, which were drawn from all states alike.
        logs -= scipy.special.logsumexp(logs, axis=0)
        roots = np.exp((logs - scipy.special.logsumexp(logs, axis=1, keepdims=True)) / 2)
        return -np.log(roots[: len(values)] @ roots[-len(others) :].T + 1e-300)


def _figure(value: float, spread: float) -> str:
    """A number with enough digits to show differences of a tenth of `spread`."""
    if abs(value) < 1e-3 * spread:
        return "0"
    ratio = max(abs(value), spread, 1e-300) / max(spread, 1e-300)
    digits = int(np.clip(np.log10(ratio) + 3, 3, 12))
    if 1 <= abs(value) < 1e12:
        digits = max(digits, len(str(round(abs(value)))))
    return f"{value:.{digits}g}"
