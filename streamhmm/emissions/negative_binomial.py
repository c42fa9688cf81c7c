"""Counts that vary more than Poisson's. A state's values are each feature's mean and variance."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import larger, smaller
from .poisson import LARGEST, PSEUDO_COUNT, Poisson, log_factorial
from .shared.checks import by_state_and_feature
from .shared.independent import IMPOSSIBLE, Independent, joined, kernels_of

#: The variance is at least this much more than the mean, as a share of it.
_LEAST_EXCESS = 1e-3


def _prepare(values: np.ndarray, extras: np.ndarray, weight: float, floor: float) -> None:
    values[0] = mean = larger(values[0], larger(PSEUDO_COUNT / (weight + 1), 1e-100))
    values[1] = larger(values[1], mean * (1 + _LEAST_EXCESS))
    extras[0] = size = mean * mean / (values[1] - mean)
    extras[1] = size * math.log(mean / values[1]) - math.lgamma(size)


def _log_density(values: np.ndarray, extras: np.ndarray, x: float, before: float) -> float:
    if x < 0:
        return IMPOSSIBLE
    ways = math.lgamma(x + extras[0]) - log_factorial(x)
    return smaller(extras[1] + ways + x * math.log1p(-values[0] / values[1]), 0.0)


def _statistic(values: np.ndarray, extras: np.ndarray, x: float, before: float, k: int) -> float:
    return (x - values[0]) ** 2 if k else x


class NegativeBinomial(Independent):
    """Each state emits counts that vary more than Poisson's, as bursts of requests or errors do.

    Several features are independent given the state.

    Parameters
    ----------
    means, sizes
        One for each state, or states × features. The variance is mean + mean² / size. Leave them
        out to learn the emissions.
    features
        The names of the features, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> NegativeBinomial(means=[20, 200], sizes=[5, 5]).describe()
    [('20', '10'), ('200', '90.6')]
    """

    _name = "negative-binomial"
    _discrete = True
    _expects = Poisson._expects
    _estimated = "means", "covariances", "sizes"
    _size, _formulas = 2, kernels_of(2, _prepare, _log_density, _statistic)

    def __init__(
        self,
        means: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if given := by_state_and_feature(means=means, sizes=sizes):
            mean, size = given
            if mean.min() <= 0 or mean.max() > LARGEST or size.min() <= 0:
                raise ValueError("means and sizes must be above 0, and means at most 2^53")
            self._hold(joined(mean, mean + mean**2 / size))

    @property
    def sizes(self) -> np.ndarray | None:
        """States × features. The smaller a size, the burstier the counts.

        >>> NegativeBinomial([20], [5]).sizes
        array([[5.]])
        """
        return None if self._values is None else self._extras(self._values)[0]

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances", "sizes")

    def _refuses(self, x: Any) -> Any:
        return self._strict and (x < 0) | (x > LARGEST) | (x % 1 > 0)

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = np.maximum(self._parts(values), 1e-100)
        return means, np.maximum(variances, means * (1 + _LEAST_EXCESS))

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        means, variances = self._moments(self._given)
        ratio, spread = variances / means, np.sqrt(variances + 1 / counts)
        rest = np.sqrt(2 * variances * (variances + ratio * (ratio - 1)))
        return [(spread, spread * (2 * ratio - 1)), (0.0, rest)]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return joined(means, variances)

    def _distribution(self, values: np.ndarray) -> Any:
        from scipy import stats

        means, variances = self._moments(values)
        return stats.nbinom(means**2 / (variances - means), means / variances)
