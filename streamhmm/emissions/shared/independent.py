"""Families whose features are independent given the state, built from formulas for one number."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ...compiled.arithmetic import larger
from ...compiled.jit import formula, scalar
from ...inference.scaled import FAR
from .base import CERTAIN, Levels
from .calibration import Calibration
from .kernels import Kernels
from .numeric import Numeric

#: The log-probability of a number that a family cannot emit, and takes as an outlier.
IMPOSSIBLE = -1000.0


class Independent(Numeric):
    """A state has `_size` values for each feature in turn, and `_formulas` from `kernels_of`."""

    _size: ClassVar[int]
    _formulas: ClassVar[Kernels]

    @abc.abstractmethod
    def _moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances, states × features."""

    def _errs(self, parts: np.ndarray, counts: np.ndarray) -> list[tuple[Any, ...]]:
        """`_deviations` for one feature: in each way, how far each of its values moves."""
        return []

    def _deviations(self, counts: np.ndarray) -> np.ndarray:
        ways, d = self._all_at_once(counts), self._dimension(self._given)
        alone = ways * np.eye(d).repeat(self._size, axis=1)[:, None, None]
        return alone.reshape(-1, *self._given.shape)

    def _variances_of_one(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        return self._scatter(self._all_at_once(counts))

    def _all_at_once(self, counts: np.ndarray) -> np.ndarray:
        parts = self._parts(self._given)
        ways = self._errs(parts, counts[:, None] + 1)
        rows = [joined(*np.broadcast_arrays(parts[0], *way)[1:]) for way in ways]
        return np.reshape(rows, (len(ways), *self._given.shape))

    @classmethod
    def _kernels(cls, d: int) -> Kernels:
        return cls._formulas

    def _dimension(self, values: np.ndarray) -> int:
        return values.shape[-1] // self._size

    def _levels(self, values: np.ndarray) -> Levels:
        means, variances = self._moments(values)
        return Levels(means, variances[:, :, None] * np.eye(means.shape[1]))

    def _parts(self, values: np.ndarray) -> np.ndarray:
        """An array of states × features for each of a feature's values."""
        return np.moveaxis(values.reshape(len(values), -1, self._size), 2, 0)

    def _extras(self, values: np.ndarray) -> np.ndarray:
        """The same for what `prepare` works out from the values, with no floor and no prior."""
        none = np.zeros(self._dimension(values))
        table = Calibration(type(self), none, none).tabulate(
            np.full(len(values), CERTAIN), np.array(values)
        )
        return self._parts(table[:, values.shape[1] : -1])


def joined(*parts: np.ndarray) -> np.ndarray:
    """Undo `_parts`, for one state or for several."""
    return np.stack(np.broadcast_arrays(*parts), axis=-1).reshape(*parts[0].shape[:-1], -1)


@scalar
def _before(x: np.ndarray, breaks: np.ndarray, f: int, t: int) -> float:
    return np.nan if breaks[np.uint64(t)] | (t == 0) else x[f, np.uint64(t - (t > 0))]


def kernels_of(
    size: int,
    prepare: Callable[..., None],
    log_density: Callable[..., float],
    statistic: Callable[..., float],
) -> Kernels:
    """Kernels from three formulas. Each is given one feature's `size` values, and as many extras.

    - prepare(values, extras, weight, floor) applies floors to the values, and fills the extras.
    - log_density(values, extras, x, before) is that of one number. `before` is the one before it,
      or NaN. Only a family with a `_lookback` of 1 may use it.
    - statistic(values, extras, x, before, k) is what value k is the mean of.
    """
    for function in prepare, log_density, statistic:
        formula(function)

    def prepare_all(floor: Any, weights: Any, table: Any) -> None:
        for j in range(len(table)):
            for f in range(len(floor)):
                values, extras = table[j, f * size :], table[j, (len(floor) + f) * size :]
                prepare(values, extras, weights[j], floor[f])

    def log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
        for j in range(len(table)):
            for f in range(len(x)):
                values, extras = table[j, f * size :], table[j, (len(x) + f) * size :]
                readings, row = x[f, first:], out[j]
                for t in range(count):
                    seen = readings[t] == readings[t]
                    own = (
                        log_density(values, extras, readings[t], _before(x, breaks, f, first + t))
                        if seen
                        else 0.0
                    )
                    row[t] = larger(own + row[t] if f else own, FAR)

    def fit(
        table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, out: Any
    ) -> None:
        for j in range(len(table)):
            for f in range(len(x) if weights[j] > 1e-9 else 0):
                values, extras = table[j, f * size :], table[j, (len(x) + f) * size :]
                readings, share = x[f, first:], shares[j]
                for k in range(size):
                    # Sums are taken around the present values, which a missing feature keeps.
                    shift = 0.0
                    for t in range(count):
                        gap = (
                            statistic(
                                values, extras, readings[t], _before(x, breaks, f, first + t), k
                            )
                            - values[k]
                        )
                        seen = (share[t] > 0) & (readings[t] == readings[t])
                        shift += share[t] * gap if seen else 0.0
                    out[j, f * size + k] = values[k] + shift / weights[j]

    for function in prepare_all, log_densities, fit:
        # Numba names machine code and cache files after these.
        function.__module__ = prepare.__module__
    return Kernels(prepare_all, log_densities, fit)
