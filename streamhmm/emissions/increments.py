"""Meters: Gaussian emissions for the rise from one reading to the next."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .gaussian import Gaussian

#: The rows of the memory: each meter's last value, the readings since, its last rise, and the
#: fall that noise may explain.
_LAST, _SINCE, _RISE, _NOISE = range(4)


def _rises(
    meters: Any, values: Any, memory: Any, x: Any, breaks: Any, first: int, end: int, out: Any
) -> None:
    for f in range(len(x)):
        for t in range(first, end):
            value, last = x[f, t], memory[_LAST, f]
            memory[_SINCE, f] = np.nan if breaks[t] else memory[_SINCE, f] + 1
            if value != value or not meters[f, 0]:
                out[f, t] = value
                continue
            # Where a sequence begins or the meter is reset, it is taken to rise as it last did.
            if memory[_SINCE, f] > 0 and not -0.01 * last <= value < 0.5 * last - memory[_NOISE, f]:
                memory[_RISE, f] = (value - last) / memory[_SINCE, f]
            out[f, t], memory[_LAST, f], memory[_SINCE, f] = memory[_RISE, f], value, 0.0


class Increments(Gaussian):
    """For a meter, such as an energy counter: each state is a rate at which it rises.

    `means` and `covariances` are of the rise from one reading to the next. The rise over missing
    readings is spread evenly, and a fall to less than half, not below 0, is a reset.

    Parameters
    ----------
    means, covariances, features
        As for `Gaussian`.
    meters
        Whether each feature is a meter. By default all are; the others are taken as they come.

    Examples
    --------
    >>> from streamhmm import Parameters
    >>> meter = Parameters([[0.9, 0.1], [0.1, 0.9]], Increments([0, 5], [0.1, 0.1]))
    >>> meter.decode([100, 100, 105, 110, 5, 10, 10])
    array([0, 0, 1, 1, 1, 1, 0])
    """

    _name = "increments"
    _transforms = True

    def __init__(
        self,
        means: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
        meters: Iterable[bool] | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(means, covariances, features=features)
        if meters is not None:
            self._set_constants("meters", np.array(list(meters), bool), ())

    def to_dict(self) -> dict[str, Any]:
        meters = None if self._constants is None else self._constants.astype(bool).tolist()
        return {**super().to_dict(), "meters": meters}

    def _meters(self, d: int) -> np.ndarray:
        return np.ones(d) if self._constants is None else self._constants_for(d)

    def _memory(self, values: np.ndarray) -> np.ndarray:
        levels = self._levels(values)
        memory = np.full((4, levels.means.shape[1]), np.nan)
        memory[_RISE], memory[_NOISE] = levels.means[0], 3 * np.sqrt(levels.variances.min(axis=0))
        return memory

    def _transformer(self, d: int) -> tuple[Callable[..., None], np.ndarray]:
        return _rises, self._meters(d)[:, None]

    def _continuation(
        self, states: np.ndarray, random: np.random.Generator, past: np.ndarray
    ) -> np.ndarray:
        rises = self._drawn(states.ravel(), random).reshape(*states.shape, len(past))
        last = [np.append(0.0, series[~np.isnan(series)])[-1] for series in past]
        return np.where(self._meters(len(past)), last + rises.cumsum(axis=1), rises)
