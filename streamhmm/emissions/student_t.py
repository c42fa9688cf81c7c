"""Student's t. A state's values are each feature's centre, squared scale, and 1 / degrees."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..compiled.arithmetic import digamma, larger, log, smaller
from .shared.checks import by_state_and_feature
from .shared.independent import Independent, joined, kernels_of

#: The degrees of freedom lie between Cauchy's and what is as good as normal.
_FEWEST, _MOST = 1.0, 200.0
#: Heavier tails than this have a huge variance or none, and are reported with this one's.
_FEWEST_FOR_VARIANCE = 2.5
_FIRST_GUESS = 4.0


def _prepare(values: np.ndarray, extras: np.ndarray, weight: float, floor: float) -> None:
    values[1] = larger(values[1], floor * floor)
    values[2] = smaller(larger(values[2], 1 / _MOST), 1 / _FEWEST)
    half = 0.5 / values[2]
    extras[0] = values[2] / values[1]
    extras[1] = math.lgamma(half + 0.5) - math.lgamma(half) + 0.5 * math.log(extras[0] / math.pi)
    extras[2] = digamma(half + 0.5) - digamma(half) - values[2]


def _log_density(values: np.ndarray, extras: np.ndarray, x: float, before: float) -> float:
    square = smaller(extras[0] * (x - values[0]) ** 2, 1e300)
    return extras[1] - (0.5 / values[2] + 0.5) * log(1 + square)


def _statistic(values: np.ndarray, extras: np.ndarray, x: float, before: float, k: int) -> float:
    """A far reading counts for little. The tails take a step of Fisher's scoring."""
    gap, tails = x - values[0], values[2]
    square = smaller(extras[0] * gap * gap, 1e300)
    trust = (1 + tails) / (1 + square)
    if k < 2:
        return trust * gap * gap if k else values[0] + trust * gap
    slope = 0.5 * (log(1 + square) - trust * square - extras[2]) / (tails * tails)
    return tails + slope * (1 + tails) ** 2 / 3.5


class StudentT(Independent):
    """Each state emits numbers with heavy tails. Several features are independent given the state.

    With 2.5 degrees of freedom or fewer, `covariances` are those of 2.5, which keeps them finite.

    Parameters
    ----------
    means, scales, degrees
        One for each state, or states × features. Leave them out to learn the emissions.
    features
        The names of the features, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> StudentT(means=[0, 6], scales=[1, 1], degrees=[3, 4]).describe()
    [('0', '1.73'), ('6', '1.41')]
    """

    _name = "student-t"
    _estimated = "means", "covariances", "scales", "degrees"
    _size, _formulas = 3, kernels_of(3, _prepare, _log_density, _statistic)

    def __init__(
        self,
        means: ArrayLike | None = None,
        scales: ArrayLike | None = None,
        degrees: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if given := by_state_and_feature(means=means, scales=scales, degrees=degrees):
            centre, scale, freedom = given
            if scale.min() <= 0 or freedom.min() < _FEWEST or freedom.max() > _MOST:
                raise ValueError("scales must be above 0, and degrees from 1 to 200")
            self._hold(joined(centre, scale**2, 1 / freedom))

    @property
    def scales(self) -> np.ndarray | None:
        """States × features: the width of the middle, whatever the tails.

        >>> StudentT([0], [2], [4]).scales
        array([[2.]])
        """
        return None if self._values is None else np.sqrt(self._parts(self._values)[1])

    @property
    def degrees(self) -> np.ndarray | None:
        """States × features: the degrees of freedom. The fewer, the heavier the tails.

        >>> StudentT([0], [2], [4]).degrees
        array([[4.]])
        """
        return None if self._values is None else 1 / self._parts(self._values)[2]

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances", "scales", "degrees")

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, squares, tails = self._parts(values)
        return means, np.abs(squares) / (1 - 2 * tails.clip(0, 1 / _FEWEST_FOR_VARIANCE))

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        """From the Fisher information, in which only the scale and the degrees are entangled."""
        squares, v = np.abs(parts[1]), 1 / parts[2].clip(1 / _MOST, 1 / _FEWEST)
        scale, both = v / (2 * (v + 3)), 1 / ((v + 1) * (v + 3))
        zeta = scipy.special.zeta
        degrees = (zeta(2, v / 2) - zeta(2, (v + 1) / 2)) / 4 - (v + 5) * both / (2 * v)
        fewer = (degrees - both**2 / scale) ** -0.5
        return [
            (np.sqrt(squares * (v + 3) / (v + 1)), 0.0, 0.0),
            (0.0, squares / np.sqrt(scale), 0.0),
            (0.0, -squares * fewer * both / scale, fewer / v**2),
        ]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return joined(means, variances * (1 - 2 / _FIRST_GUESS), np.array(1 / _FIRST_GUESS))

    def _distribution(self, values: np.ndarray) -> Any:
        from scipy import stats

        means, squares, tails = self._parts(values)
        return stats.t(1 / tails.clip(1 / _MOST, 1 / _FEWEST), means, np.sqrt(np.abs(squares)))

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return self._parts(values)[0].T
