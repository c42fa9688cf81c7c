"""Features that are 0 or 1. A state's values are the shares of the time that each is 1."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import larger, smaller
from .poisson import PSEUDO_COUNT
from .shared.checks import by_state_and_feature
from .shared.independent import IMPOSSIBLE, Independent, kernels_of


def _prepare(chance: np.ndarray, odds: np.ndarray, weight: float, floor: float) -> None:
    least = larger(PSEUDO_COUNT / (weight + 1), 1e-15)
    chance[0] = smaller(larger(chance[0], least), 1 - least)
    odds[0] = math.log(chance[0] / (1 - chance[0]))


def _log_density(chance: np.ndarray, odds: np.ndarray, x: float, before: float) -> float:
    off = math.log1p(-chance[0])
    return off if x == 0 else off + odds[0] if x == 1 else IMPOSSIBLE


def _statistic(chance: np.ndarray, odds: np.ndarray, x: float, before: float, k: int) -> float:
    return x


class Switches(Independent):
    """Several switches, each 0 or 1, that are on more or less often in each state (Bernoulli).

    A state is then a pattern of use, and not one setting of the switches.

    Parameters
    ----------
    means
        States × switches: the share of the time that each is on. Leave it out to learn them.
    features
        The names of the switches, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> Switches([[0.1, 0.1], [0.8, 0.5]]).describe()
    [('0.1, 0.1', '0.3, 0.3'), ('0.8, 0.5', '0.4, 0.5')]
    """

    _name = "switches"
    _discrete = True
    _expects = "0 or 1"
    _size, _formulas = 1, kernels_of(1, _prepare, _log_density, _statistic)

    def __init__(
        self, means: ArrayLike | None = None, *, features: Iterable[Hashable] | None = None
    ) -> None:
        super().__init__(features)
        for values in by_state_and_feature(means=means):
            if values.min() < 0 or values.max() > 1:
                raise ValueError(f"means must be shares from 0 to 1, not {means!r}")
            self._hold(values)

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances")

    def _refuses(self, x: Any) -> Any:
        return self._strict and abs(x * (1 - x)) > 0

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, np.maximum(values * (1 - values), 1e-15)

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        spreads = np.sqrt(self._moments(parts[0])[1] + 1 / counts)
        return [(np.copysign(spreads, 0.5 - parts[0]),)]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        # EM cannot move a probability away from 0 or 1.
        return 0.05 + 0.9 * means.clip(0, 1)

    def _distribution(self, values: np.ndarray) -> Any:
        from scipy import stats

        return stats.bernoulli(values.clip(0, 1))

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return values.round().T

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        a, b = values.clip(0, 1)[:, None], others.clip(0, 1)
        return -np.log(np.sqrt(a * b) + np.sqrt((1 - a) * (1 - b)) + 1e-300).sum(axis=2)
