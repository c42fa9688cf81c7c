"""Poisson emissions. A state's values are its rates, one for each feature."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..compiled.arithmetic import larger, smaller
from ..compiled.jit import scalar
from .shared.calibration import PickledScale
from .shared.checks import by_state_and_feature
from .shared.independent import Independent, kernels_of

#: Beyond this a float no longer holds every whole number.
LARGEST = 2.0**53
#: A state that has only seen zeros is taken to have seen this many events, so that it can recover.
PSEUDO_COUNT = 0.01
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(512)])

Counts = PickledScale


@scalar
def log_factorial(count: float) -> float:
    return _LOG_FACTORIALS[int(count)] if 0 <= count < 512 else math.lgamma(count + 1)


def _prepare(rate: np.ndarray, log_rate: np.ndarray, weight: float, floor: float) -> None:
    rate[0] = larger(rate[0], PSEUDO_COUNT / (weight + 1))
    log_rate[0] = math.log(rate[0])


def _log_density(rate: np.ndarray, log_rate: np.ndarray, x: float, before: float) -> float:
    if x > 1e8:  # Here the terms of the plain formula cancel, and Stirling's is exact.
        gap = x - rate[0]
        return gap - x * math.log1p(gap / rate[0]) - 0.5 * math.log(2 * math.pi * x)
    return smaller(x * log_rate[0] - rate[0] - log_factorial(x), 0.0)


def _statistic(rate: np.ndarray, log_rate: np.ndarray, x: float, before: float, k: int) -> float:
    return x


class _Distribution(NamedTuple):
    """`scipy.stats.poisson`, whose quantiles are slow, and NaN for a large rate."""

    rates: np.ndarray

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < 0, 0.0, scipy.special.gammaincc(np.floor(np.abs(x)) + 1, self.rates))

    def ppf(self, shares: np.ndarray) -> np.ndarray:
        z = scipy.special.ndtri(shares)
        counts = np.maximum(self.rates + z * np.sqrt(self.rates) + (z * z - 1) / 6, 0).round()
        counts = np.where(z * z > 9 * self.rates, counts * (z > 0), counts)
        # The estimate is within a few counts, except at rates for which that does not matter.
        for _ in range(12):
            step = (self.cdf(counts) < shares) * 1.0 - (self.cdf(counts - 1) >= shares)
            counts += step
            if not step[np.broadcast_to(self.rates < 1e5, step.shape)].any():
                break
        return counts


class Poisson(Independent):
    """Each state emits counts at its own rate. Several features are independent given the state.

    Parameters
    ----------
    rates
        One for each state, or states × features. Leave it out to learn the emissions.
    features
        The names of the features, in the order of the rates. By default they are sorted by name.

    Examples
    --------
    >>> Poisson(rates=[4, 25]).describe()
    [('4', '2'), ('25', '5')]
    """

    _name = "poisson"
    _discrete = True
    _expects = "a count: a whole number from 0 to 2^53"
    _estimated = "means", "covariances", "rates"
    _size, _formulas = 1, kernels_of(1, _prepare, _log_density, _statistic)

    def __init__(
        self, rates: ArrayLike | None = None, *, features: Iterable[Hashable] | None = None
    ) -> None:
        super().__init__(features)
        for values in by_state_and_feature(rates=rates):
            if values.min() < 0 or values.max() > LARGEST:
                raise ValueError(f"rates must be a list of numbers from 0 to 2^53, not {rates!r}")
            self._hold(values)

    @property
    def rates(self) -> np.ndarray | None:
        """One for each state; states × features where there are several features.

        >>> Poisson([4, 25]).rates
        array([ 4., 25.])
        """
        if self._values is None or self._values.shape[1] > 1:
            return self._values
        return self._values[:, 0]

    def to_dict(self) -> dict[str, Any]:
        return self._listed("rates")

    def _refuses(self, x: Any) -> Any:
        return (x < 0) | (x > LARGEST) | (x % 1 > 0)

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = np.maximum(values, 0.0)  # Rounding can take a rate of 0 below that.
        return rates, rates

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        # One more event than was seen, since a rate of 0 is not known exactly.
        return [(np.sqrt(np.abs(parts[0]) + 1 / counts),)]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return means

    def _distribution(self, values: np.ndarray) -> Any:
        return _Distribution(values)

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        return 0.5 * ((np.sqrt(values)[:, None] - np.sqrt(others)) ** 2).sum(axis=2)

    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.poisson(self._given[states])
