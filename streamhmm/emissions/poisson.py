"""Poisson emissions. A state's values are its rates, one for each feature."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import larger, total
from ..compiled.jit import inner, inner_sum
from . import quadrature, scale
from .base import Emissions, Levels, figure, finite_array
from .operations import FAR, MISSING, OUTLIER_NATS, pool_means, register

#: Beyond this a float no longer holds every whole number.
_LARGEST = 2.0**53
#: A state that has only seen zeros is taken to have seen this many events, so that it can recover.
_PSEUDO_COUNT = 0.01
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(512)])


class Counts(NamedTuple):
    floor: np.ndarray
    background: np.ndarray


class Poisson(Emissions):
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
    _expects = "a count: a whole number from 0 to 2^53"

    def __init__(
        self, rates: ArrayLike | None = None, *, features: Iterable[Hashable] | None = None
    ) -> None:
        super().__init__(features)
        if rates is not None:
            values = finite_array("rates", rates)
            if values.ndim > 2 or values.min() < 0 or values.max() > _LARGEST:
                raise ValueError(f"rates must be a list of numbers from 0 to 2^53, not {rates!r}")
            self._hold(values.reshape(len(values), -1))

    @property
    def rates(self) -> np.ndarray | None:
        """One for each state; states × features where there are several features."""
        if self._values is None or self._values.shape[1] > 1:
            return self._values
        return self._values[:, 0]

    def _refuses(self, values: np.ndarray) -> np.ndarray:
        return (values < 0) | (values > _LARGEST) | (np.floor(values) < values)

    def to_dict(self) -> dict[str, Any]:
        return {"family": self._name, "rates": None if self.rates is None else self.rates.tolist()}

    def describe(self) -> list[tuple[str, str]]:
        return [
            (", ".join(map(figure, rates, spreads)), ", ".join(map(figure, spreads, spreads)))
            for rates, spreads in zip(self._given, np.sqrt(self._given), strict=True)
        ]

    def _dimension(self, values: np.ndarray) -> int:
        return values.shape[-1]

    def _free_parameters(self, values: np.ndarray) -> int:
        return values.shape[-1]

    def _levels(self, values: np.ndarray) -> Levels:
        return Levels(values, values[:, :, None] * np.eye(values.shape[1]))

    def _kind_for(self, values: np.ndarray) -> Counts:
        return _kind(np.sqrt(values.mean(axis=0) + values.var(axis=0)))

    def _kind_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Counts:
        series = [s if len(s) else np.zeros(1) for s in map(scale.screen, x)]
        return _kind(np.maximum([max(s.std(), s.mean() ** 0.5) for s in series], known_spreads))

    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        fallback = np.ones(len(x)) if whole is None else whole
        series = map(scale.screen, x)
        return np.array([s.mean() if len(s) else fallback[f] for f, s in enumerate(series)])

    def _splits(
        self, row: np.ndarray, kind: Any, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        signs = [np.ones(len(row))]
        if len(row) > 1:
            signs += list(random.choice([-1.0, 1.0], (2, len(row))))
        factors = [(1 + 0.75 / np.sqrt(row + 0.1)) ** sign for sign in signs]
        return [(row / factor, row * factor) for factor in factors]

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        return 0.5 * ((np.sqrt(values)[:, None] - np.sqrt(others)) ** 2).sum(axis=2)

    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.poisson(self._given[states])

    def _nodes(
        self, values: np.ndarray, others: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        n, d = values.shape
        if d > 1:
            from scipy.special import ndtr

            uniform = ndtr(quadrature.normal_points(d, max(size // n, 256)))
            clouds = [list(map(_quantiles, rates, uniform)) for rates in values]
            return quadrature.own_points(np.array(clouds))
        supports = [_support(rate) for rate in values[:, 0]]
        owners = np.repeat(np.arange(n), [len(counts) for counts, _ in supports])
        counts, masses = np.hstack(supports)
        return counts[None].copy(), (owners == np.arange(n)[:, None]) * masses


def _support(rate: float) -> np.ndarray:
    """The counts that this rate gives, thinned where they are many, and their probabilities."""
    reach = 8 * math.sqrt(rate) + 12
    counts = np.arange(max(0, int(rate - reach)), rate + reach, 1 + int(reach / 200), dtype=float)
    if rate > 1e8:  # Here the exact formula cancels, and the normal one is right.
        logs = -0.5 * (counts - rate) ** 2 / rate
    else:
        logs = counts * math.log(max(rate, 1e-300)) - [math.lgamma(k + 1) for k in counts]
    masses = np.exp(logs - logs.max())
    return np.array([counts, masses / masses.sum()])


def _quantiles(rate: float, levels: np.ndarray) -> np.ndarray:
    counts, masses = _support(rate)
    return counts[np.searchsorted(np.cumsum(masses)[:-1], levels)]


def _kind(spreads: np.ndarray) -> Counts:
    return Counts(np.zeros(len(spreads)), -np.log(np.maximum(spreads, 1.0)) - 1.4)


@inner
def _prepare(kind: Counts, weights: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    d = values.shape[1]
    for j in range(len(values)):
        for f in range(d):
            table[j, f] = larger(values[j, f], _PSEUDO_COUNT / (weights[j] + 1))
            table[j, d + f] = math.log(table[j, f])
        table[j, -1] = 0.0


@inner
def _log_densities(
    kind: Counts, table: np.ndarray, x: np.ndarray, first: int, count: int, out: np.ndarray
) -> None:
    d, n = len(x), len(table)
    for t in range(count):
        seen, background, factorials = 0, 0.0, 0.0
        for f in range(d):
            k = x[f, first + t]
            if k == k:
                seen += 1
                background += kind.background[f]
                small = k < len(_LOG_FACTORIALS)
                factorials += _LOG_FACTORIALS[int(k)] if small else math.lgamma(k + 1)
        for j in range(n):
            density = -factorials
            for f in range(d):
                k = x[f, first + t]
                density += k * table[j, d + f] - table[j, f] if k == k else 0.0
            out[j, t] = larger(min(density, 0.0), FAR) if seen else MISSING
        out[n, t] = background - OUTLIER_NATS * math.sqrt(seen)


@inner_sum
def _fit(
    kind: Counts,
    table: np.ndarray,
    x: np.ndarray,
    first: int,
    count: int,
    shares: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
) -> None:
    for j in range(len(table)):
        share = shares[j]
        weights[j] = total(share, count)
        if weights[j] <= 1e-9:
            continue
        for f in range(len(x)):
            readings, rate, events = x[f, first:], table[j, f], 0.0
            for t in range(count):
                events += share[t] * (readings[t] if readings[t] == readings[t] else rate)
            values[j, f] = events / weights[j]


@inner
def _divergence(kind: Counts, row: np.ndarray, other: np.ndarray) -> float:
    d, result = len(kind.floor), 0.0
    for f in range(d):
        result += row[f] * (row[d + f] - other[d + f]) - row[f] + other[f]
    return result


register(
    Counts,
    prepare=_prepare,
    log_densities=_log_densities,
    fit=_fit,
    pool=pool_means,
    divergence=_divergence,
)
