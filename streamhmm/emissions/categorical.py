"""Categorical emissions. A state's values are its probabilities of the symbols."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import fill
from ..inference.scaled import FAR
from ..limits import MAX_SYMBOLS
from .shared.base import Emissions
from .shared.calibration import Calibration, PickledScale
from .shared.checks import stochastic_rows
from .shared.kernels import OUTLIER_NATS, Kernels

#: Spread over a state's symbols, so that one which it has not emitted yet can still be learned.
_PSEUDO_COUNT = 0.01
#: The log-probability of a symbol that the model has not met, and of one that no state emits.
_NEW_SYMBOL = -20.0
_IMPOSSIBLE = -50.0
BACKGROUND = _IMPOSSIBLE + OUTLIER_NATS

Symbols = PickledScale


class Categorical(Emissions):
    """Each state emits symbols with its own probabilities. There is one feature.

    Parameters
    ----------
    probabilities
        States × symbols. Leave it out to learn the emissions.
    symbols
        Strings, numbers or booleans, in the order of the columns. With probabilities the default
        is 0, 1, 2…; without, they are listed as they turn up.
    features
        The name of the feature.

    Examples
    --------
    >>> Categorical([[0.9, 0.1], [0.2, 0.8]], symbols=["off", "on"]).describe()
    [('off', 'off 90%, on 10%'), ('on', 'on 80%, off 20%')]
    """

    _name = "categorical"
    _symbolic = _discrete = True
    _estimated = ("probabilities",)

    def __init__(
        self,
        probabilities: ArrayLike | None = None,
        symbols: Iterable[Hashable] | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(features)
        if self._features is not None and len(self._features) > 1:
            raise ValueError(f"categorical emissions take one feature, not {self._features!r}")
        if symbols is not None:
            self._symbols = tuple(map(as_symbol, symbols))
            if None in self._symbols or len(set(self._symbols)) < len(self._symbols):
                raise ValueError(f"symbols must be distinct and not missing, not {symbols!r}")
        if probabilities is not None:
            self._hold(stochastic_rows("probabilities", probabilities))
            m = self._given.shape[1]
            if self._symbols is None:
                self._symbols = tuple(range(m))
            if len(self._symbols) != m:
                raise ValueError(f"{len(self._symbols)} symbols for {m} columns of probabilities")
        if len(self._symbols or ()) > MAX_SYMBOLS:
            raise ValueError(f"there are more symbols than the limit of {MAX_SYMBOLS:,}")

    @property
    def probabilities(self) -> np.ndarray | None:
        """States × symbols.

        >>> Categorical([[0.9, 0.1], [0.2, 0.8]]).probabilities[1]
        array([0.2, 0.8])
        """
        return self._values

    @property
    def symbols(self) -> tuple[Hashable, ...] | None:
        """The symbol of each column of `probabilities`.

        >>> Categorical([[0.9, 0.1], [0.2, 0.8]]).symbols
        (0, 1)
        """
        return self._symbols

    def to_dict(self) -> dict[str, Any]:
        return {
            "family": self._name,
            "probabilities": None if self._values is None else self._values.tolist(),
            "symbols": None if self._symbols is None else list(self._symbols),
        }

    def describe(self) -> list[tuple[str, str]]:
        symbols, described = self._symbols or (), []
        for row in self._given:
            likeliest = np.argsort(-row, kind="stable")[:3]
            shares = [f"{symbols[k]} {row[k]:.0%}" for k in likeliest if row[k] >= 0.005]
            described.append((str(symbols[likeliest[0]]), ", ".join(shares)))
        return described

    @classmethod
    def _kernels(cls, d: int) -> Kernels:
        return _KERNELS

    def _dimension(self, values: np.ndarray) -> int:
        return 1

    def _free_parameters(self, values: np.ndarray) -> int:
        return max(values.shape[-1] - 1, 1)

    def _calibration_for(self, values: np.ndarray) -> Calibration:
        return Calibration(type(self), np.zeros(1), np.full(1, BACKGROUND))

    def _calibration_from(self, x: np.ndarray, known_spreads: np.ndarray) -> Calibration:
        return self._calibration_for(x)

    def _typical(self, values: np.ndarray) -> np.ndarray:
        return values.argmax(axis=1)[None]

    def _seed(self, x: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
        width = max(len(self._symbols or ()), 1) if whole is None else len(whole)
        counts = np.bincount(x[~np.isnan(x)].astype(int), minlength=width) + 1e-9
        # EM cannot raise a probability from zero, so a part starts with a little of the whole.
        return counts / counts.sum() if whole is None else 0.8 * counts / counts.sum() + 0.2 * whole

    def _splits(
        self, row: np.ndarray, calibration: Calibration, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        splits = []
        for tilt in random.standard_normal((3, len(row))):
            tilt -= tilt @ row
            tilt = np.tanh(tilt / np.sqrt(tilt**2 @ row + 1e-12)) * 0.9
            a, b = row * (1 + tilt), row * (1 - tilt)
            splits.append((a / a.sum(), b / b.sum()))
        return splits

    def _distances(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        m = min(values.shape[1], others.shape[1])
        return -np.log(np.sqrt(values[:, :m]) @ np.sqrt(others[:, :m]).T + 1e-300)

    def _deviations(self, counts: np.ndarray) -> np.ndarray:
        chances = self._smoothed(counts)
        toward = np.eye(chances.shape[1])[:, None] - self._given
        return toward * np.sqrt(chances.T)[:, :, None]

    def _variances_of_one(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        return {"probabilities": self._smoothed(counts) * (1 - self._smoothed(counts))}

    def _smoothed(self, counts: np.ndarray) -> np.ndarray:
        """With each symbol seen once more, since a probability of 0 is not known exactly."""
        return (self._given * counts[:, None] + 1) / (counts[:, None] + 2)

    def _sample(self, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
        indices = np.zeros(len(states), dtype=int)
        for j, row in enumerate(self._given):
            indices[states == j] = random.choice(len(row), np.count_nonzero(states == j), p=row)
        symbols = self._symbols or ()
        mixed = len(set(map(type, symbols))) > 1
        return np.array(symbols, dtype=object if mixed else None)[indices]

    def _widened(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        more = int(np.fmax.reduce(x[0], initial=-1)) + 1 - values.shape[1]
        return np.pad(values, ((0, 0), (0, more))) if more > 0 else values


def as_symbol(value: Any) -> Hashable:
    """A symbol as a plain Python value, or None if it is missing."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isinf(value):
        return None if math.isnan(value) else int(value) if value.is_integer() else value
    if value is None or isinstance(value, str | int):
        return value
    raise ValueError(f"{value!r} is not a symbol: a string, a finite number or a boolean")


def _prepare(floor: np.ndarray, weights: np.ndarray, table: np.ndarray) -> None:
    m = table.shape[1] // 2
    for j in range(len(table)):
        prior = _PSEUDO_COUNT / (weights[j] + _PSEUDO_COUNT) if weights[j] < 1e200 else 0.0
        for k in range(m):
            table[j, k] = (1 - prior) * table[j, k] + prior / m
            table[j, m + k] = math.log(table[j, k]) if table[j, k] > 0 else FAR


def _log_densities(table: Any, x: Any, breaks: Any, first: int, count: int, out: Any) -> None:
    m, readings = table.shape[1] // 2, x[0, first:]
    for j in range(len(table)):
        for t in range(count):
            out[j, t] = table[j, m + int(readings[t])] if readings[t] < m else _NEW_SYMBOL


def _fit(
    table: Any, x: Any, breaks: Any, first: int, count: int, shares: Any, weights: Any, values: Any
) -> None:
    m, readings = values.shape[1], x[0, first:]
    for j in range(len(table)):
        if weights[j] > 1e-9:
            fill(values[j], m, 0.0)
            for t in range(count):
                if readings[t] < m:
                    values[j, int(readings[t])] += shares[j, t] / weights[j]


_KERNELS = Kernels(_prepare, _log_densities, _fit)
