"""Levels in noise that remembers. Values are each feature's mean, variance and correlation."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import exp, larger, log, smaller
from ..compiled.jit import scalar
from .gaussian import Normal
from .shared.checks import by_state_and_feature
from .shared.independent import Independent, joined, kernels_of

#: The chance that the noise starts afresh, as it seems to after a change of state or a glitch.
_RESTART = 0.01
#: Any nearer to 1, and a reading would say little about the level.
_STRONGEST = 0.95
_FIRST_GUESS = 0.5


def _prepare(values: np.ndarray, extras: np.ndarray, weight: float, floor: float) -> None:
    values[1] = larger(values[1], floor * floor)
    values[2] = smaller(larger(values[2], -_STRONGEST), _STRONGEST)
    extras[0], extras[1] = -0.5 * math.log(2 * math.pi * values[1]), 1 / (1 - values[2] ** 2)
    extras[2] = math.log((1 - _RESTART) / _RESTART) + 0.5 * math.log(extras[1])


@scalar
def _odds(values: np.ndarray, extras: np.ndarray, gap: float, last: float) -> float:
    """The log-odds that the noise went on from `last` to `gap`, against a restart."""
    innovation = gap - values[2] * last
    odds = extras[2] + 0.5 * (gap * gap - extras[1] * innovation * innovation) / values[1]
    return smaller(larger(odds, -100.0), 1e290)


def _log_density(values: np.ndarray, extras: np.ndarray, x: float, before: float) -> float:
    gap, last = x - values[0], before - values[0]
    alone = extras[0] - 0.5 * gap * gap / values[1]
    # After a reading that was not of this state, the noise always starts afresh.
    if not last * last < 25 * values[1]:
        return alone
    odds = _odds(values, extras, gap, last)
    return alone + math.log(_RESTART) + larger(odds, 0.0) + log(1 + exp(-abs(odds)))


def _statistic(values: np.ndarray, extras: np.ndarray, x: float, before: float, k: int) -> float:
    gap, last = x - values[0], before - values[0]
    if k < 2:
        return gap * gap if k else x
    if not last * last < 25 * values[1]:
        return values[2]
    went_on = 1 / (1 + exp(-_odds(values, extras, gap, last)))
    return values[2] + went_on * (gap - values[2] * last) * last / values[1]


class CorrelatedNoise(Independent):
    """Each state is a level, around which the noise of one reading carries into the next: AR(1).

    Several features are independent given the state.

    Parameters
    ----------
    means, spreads, correlations
        One for each state, or states × features: the level, the noise's standard deviation, and
        its correlation from one reading to the next. Leave them out to learn the emissions.
    features
        The names of the features, in the order of the values. By default they are sorted by name.

    Examples
    --------
    >>> CorrelatedNoise(means=[0, 6], spreads=[1, 1], correlations=[0.7, 0.7]).describe()
    [('0', '1'), ('6', '1')]
    """

    _name = "correlated-noise"
    _lookback = 1
    _estimated = "means", "covariances", "spreads", "correlations"
    _size, _formulas = 3, kernels_of(3, _prepare, _log_density, _statistic)

    def __init__(
        self,
        means: ArrayLike | None = None,
        spreads: ArrayLike | None = None,
        correlations: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if given := by_state_and_feature(means=means, spreads=spreads, correlations=correlations):
            mean, spread, correlation = given
            if spread.min() <= 0 or np.abs(correlation).max() > _STRONGEST:
                raise ValueError("spreads must be above 0, and correlations within ±0.95")
            self._hold(joined(mean, spread**2, correlation))

    @property
    def spreads(self) -> np.ndarray | None:
        """States × features: standard deviations.

        >>> CorrelatedNoise([0], [2], [0.7]).spreads
        array([[2.]])
        """
        return None if self._values is None else np.sqrt(self._parts(self._values)[1])

    @property
    def correlations(self) -> np.ndarray | None:
        """States × features: of the noise in one reading with that in the next.

        >>> CorrelatedNoise([0], [2], [0.7]).correlations
        array([[0.7]])
        """
        return None if self._values is None else self._parts(self._values)[2]

    def to_dict(self) -> dict[str, Any]:
        return self._listed("means", "covariances", "spreads", "correlations")

    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._parts(values)[0], np.abs(self._parts(values)[1])

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        variances, r = np.abs(parts[1]), parts[2].clip(-_STRONGEST, _STRONGEST)
        rest = np.sqrt(1 - r * r)
        return [
            (np.sqrt(variances * (1 + r) / (1 - r)), 0.0, 0.0),
            (0.0, np.sqrt(2) * variances, 0.0),
            (0.0, 2 * variances * r / rest, rest),
        ]

    def _from_moments(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return joined(means, variances, np.array(_FIRST_GUESS))

    def _distribution(self, values: np.ndarray) -> Any:
        means, variances = self._moments(values)
        return Normal(means, np.sqrt(variances))

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(self._parts(values)[0].T, 2, axis=1)

    def _cloud(self, values: np.ndarray, size: int) -> np.ndarray:
        states = np.repeat(np.arange(len(values)), size).reshape(-1, math.gcd(size, 32))
        paths = self._paths(values, states, np.random.default_rng(0), np.empty(0))
        return paths.reshape(states.size, -1).T

    def _continuation(
        self, states: np.ndarray, random: np.random.Generator, past: np.ndarray
    ) -> np.ndarray:
        return self._paths(self._given, states, random, past[:, -1:].ravel())

    def _paths(
        self, values: np.ndarray, states: np.ndarray, random: np.random.Generator, last: np.ndarray
    ) -> np.ndarray:
        means, variances, correlations = self._parts(values)[:, states]
        paths = random.standard_normal(means.shape) * np.sqrt(np.abs(variances))
        carried = correlations.clip(-1, 1) * (random.random(means.shape) > _RESTART)
        before = last if len(last) else np.nan
        for t in range(states.shape[1]):
            gap = before - means[:, t]
            share = np.where(gap * gap < 25 * variances[:, t], carried[:, t], 0.0)
            noise = np.where(share, share * gap, 0.0) + np.sqrt(1 - share * share) * paths[:, t]
            paths[:, t] = before = means[:, t] + noise
        return paths
