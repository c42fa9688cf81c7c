"""Gamma emissions. A state's values are the mean of each feature, and the mean of its logarithm."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..compiled.arithmetic import digamma, larger, log, smaller
from .shared.checks import by_state_and_feature
from .shared.independent import Independent, joined, kernels_of

#: Past this shape, the two means that it is worked out from differ only by rounding.
_LARGEST_SHAPE = 1e9
_TINY = 1e-100


def _prepare(values: np.ndarray, extras: np.ndarray, weight: float, floor: float) -> None:
    """Solve log k − ψ(k) = log mean − mean log for the shape k. The left is near 1 / 2k."""
    values[0] = mean = larger(values[0], _TINY)
    least = larger(0.5 * smaller(floor / mean, 1.0) ** 2, 0.5 / _LARGEST_SHAPE)
    gap = larger(math.log(mean) - values[1], least)
    shape = 0.5 / gap
    for _ in range(20 if shape < 1e5 else 0):
        shape *= (math.log(shape) - digamma(shape)) / gap
    values[1], extras[0] = math.log(mean) - gap, shape
    extras[1] = shape * math.log(shape) - shape - math.lgamma(shape)


def _log_density(values: np.ndarray, extras: np.ndarray, x: float, before: float) -> float:
    x = larger(x, _TINY)
    return extras[1] + extras[0] * (log(x / values[0]) + 1 - x / values[0]) - log(x)


def _statistic(values: np.ndarray, extras: np.ndarray, x: float, before: float, k: int) -> float:
    return log(larger(x, _TINY)) if k else x


class Gamma(Independent):
    """Each state emits positive, skewed numbers, such as durations or flows.

    Several features are independent given the state.

    Parameters
    ----------
    shapes, scales
        One for each state, or states × features. Leave them out to learn the emissions.
    features
        The names of the features, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> Gamma(shapes=[1, 4], scales=[2, 5]).describe()
    [('2', '2'), ('20', '10')]
    """

    _name = "gamma"
    _expects = "a finite number above 0"
    _estimated = "means", "covariances", "shapes", "scales"
    _size, _formulas = 2, kernels_of(2, _prepare, _log_density, _statistic)

    def __init__(
        self,
        shapes: ArrayLike | None = None,
        scales: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if given := by_state_and_feature(shapes=shapes, scales=scales):
            k, scale = given
            if min(k.min(), scale.min()) <= 0 or k.max() > _LARGEST_SHAPE:
                raise ValueError("shapes and scales must be above 0, and shapes at most 1e9")
            self._hold(joined(k * scale, special.digamma(k) + np.log(scale)))

    @property
    def shapes(self) -> np.ndarray | None:
        """States × features. The smaller a shape, the more skewed the readings.

        >>> Gamma([1, 4], [2, 5]).shapes.round(6).tolist()
        [[1.0], [4.0]]
        """
        return None if self._values is None else self._shapes(self._values)

    @property
    def scales(self) -> np.ndarray | None:
        """States × features. A state's mean is its shape times its scale.

        >>> Gamma([1, 4], [2, 5]).scales.round(6).tolist()
        [[2.0], [5.0]]
        """
        return None if self._values is None else self.means / self._shapes(self._values)

    def to_dict(self) -> dict[str, Any]:
        return self._listed("shapes", "scales")

    def _refuses(self, x: Any) -> Any:
        return x <= 0

    def _shapes(self, values: np.ndarray) -> np.ndarray:
        return self._extras(values)[0]

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.maximum(self._parts(values)[0], _TINY)
        return means, means**2 / self._shapes(values)

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        shapes = self._shapes(self._given)
        rest = np.sqrt(np.abs(special.zeta(2, shapes) - 1 / shapes))
        return [(parts[0] / np.sqrt(shapes), 1 / np.sqrt(shapes)), (0.0, -rest)]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        means = np.maximum(means, _TINY)
        shapes = 1 / (variances / means**2).clip(1 / _LARGEST_SHAPE, 1e3)
        return joined(means, special.digamma(shapes) + np.log(means / shapes))

    def _distribution(self, values: np.ndarray) -> Any:
        from scipy import stats

        shapes = self._shapes(values)
        return stats.gamma(shapes, scale=self._moments(values)[0] / shapes)
