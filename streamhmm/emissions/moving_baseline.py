"""Steps on a baseline that moves: Gaussian emissions for the distance from that baseline.

The baseline is followed by Holt's damped smoothing of what the nearest level leaves unexplained.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.arithmetic import copy
from ..compiled.jit import inner
from .gaussian import Gaussian
from .shared.checks import finite_array

#: What is left of the slope after a reading, so that a long gap does not carry the baseline away.
_DAMPING = 0.995
#: A reading is at a level if it lies within this many standard deviations.
_GATE = 4.5
#: The rows of the memory: the baseline and its slope, the present level and the one before, the
#: latest jump, and the readings at a level that no state has (-1 at a known one, NaN at first).
#: The last is the most by which a baseline may be found to have been lost.
_BASELINE, _SLOPE, _LEVEL, _BEFORE, _JUMP, _RUN, _MOST_LOST = range(7)
#: So many readings tell an unknown level from a glitch, and so many fix where it lies.
_LASTING, _SETTLED = 2, 8


@inner
def _distance(y: np.ndarray, to: np.ndarray, less: np.ndarray, scale: float, row: Any) -> float:
    """From `y` to `to - scale * less`, in gates of the state with these values."""
    d, square, seen = len(y), 0.0, 0.0
    for f in range(d):
        if y[f] == y[f]:
            square += (y[f] - to[f] + scale * less[f]) ** 2 / row[d + f * d + f]
            seen += 1
    return square / (_GATE * _GATE + 2 * (seen - 1)) if seen else np.nan


@inner
def _place(values: np.ndarray, memory: np.ndarray, y: np.ndarray, reach: float) -> None:
    """Find the level of a reading `y` from the baseline: a known one, if any is within `reach`."""
    level, run, nearest, least = memory[_LEVEL], memory[_RUN], 0, np.inf
    for j in range(len(values)):
        distance = _distance(y, values[j], y, 0.0, values[j])
        if distance < least:
            nearest, least = j, distance
    stays = _distance(y, level, y, 0.0, values[nearest])
    if run[0] != run[0] or (least < reach and (run[0] < 0 or least <= stays)):
        for f in range(len(y) if least >= reach else 0):
            memory[_BASELINE, f] += y[f] - values[nearest, f] if y[f] == y[f] else 0.0
            y[f] = values[nearest, f] + 0 * y[f]
        copy(values[nearest], level, len(y))
        run[0] = -1
        return
    if not (run[0] >= 0 and stays < 1):
        copy(level, memory[_BEFORE], len(y) if run[0] else 0)
        run[0] = -1
    run[0] += 1
    for f in range(len(y) if run[0] < _SETTLED else 0):
        level[f] += (y[f] - level[f]) / (run[0] + 1) if y[f] == y[f] else 0.0
        memory[_JUMP, f] = level[f] - memory[_BEFORE, f]
    # A jump the size of a known step, that ends at no known level, shows the baseline was lost.
    nearest, least = -1, 1.0
    for k in range(len(values) ** 2 if run[0] == _LASTING else 0):
        i, j = k // len(values), k % len(values)
        distance = _distance(memory[_JUMP], values[j], values[i], 1.0, values[j])
        if i != j and distance < least:
            nearest, least = j, distance
    for f in range(len(y) if nearest >= 0 else 0):
        if abs(level[f] - values[nearest, f]) > memory[_MOST_LOST, f]:
            return
    for f in range(len(y) if nearest >= 0 else 0):
        memory[_BASELINE, f] += level[f] - values[nearest, f]
        y[f] += values[nearest, f] - level[f]
        level[f], run[0] = values[nearest, f], -1


def _offsets(
    gains: Any, values: Any, memory: Any, x: Any, breaks: Any, first: int, end: int, out: Any
) -> None:
    # A baseline that follows quickly would keep a false level for ever, so it reaches further.
    y, reach = memory[-1], 1 + 3 * gains[0, 0]
    for t in range(first, end):
        seen = False
        if breaks[t]:
            memory[_RUN, 0] = np.nan
        for f in range(len(x)):
            memory[_SLOPE, f] *= 0.0 if breaks[t] else _DAMPING
            memory[_BASELINE, f] += memory[_SLOPE, f]
            y[f] = x[f, t] - memory[_BASELINE, f]
            seen |= y[f] == y[f]
        if seen:
            _place(values, memory, y, reach)
        for f in range(len(x)):
            out[f, t] = y[f]
            error = y[f] - memory[_LEVEL, f] if y[f] == y[f] else 0.0
            memory[_BASELINE, f] += gains[f, 0] * error
            memory[_SLOPE, f] += gains[f, 1] * error


class MovingBaseline(Gaussian):
    """States are steps on a baseline that they share, which drifts or swings with the day.

    `means` are the states' present levels, as of the last re-solve, and `covariances` are around
    the baseline.

    Parameters
    ----------
    means, covariances, features
        As for `Gaussian`.
    gains
        Features × 2, or one pair: the shares of each error that move the baseline and its slope.
        By default they are learned, or with given means are 0.1 and 0.005.

    Examples
    --------
    >>> from streamhmm import Parameters
    >>> pump = Parameters([[0.9, 0.1], [0.1, 0.9]], MovingBaseline([0, 4], [0.1, 0.1], [0.9, 0.1]))
    >>> pump.decode([0, 1, 2, 3, 4, 9, 10, 7])
    array([0, 0, 0, 0, 0, 1, 1, 0])
    """

    _name = "moving-baseline"
    _transforms = _needs_gaps = True

    def __init__(
        self,
        means: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        *,
        features: Iterable[Hashable] | None = None,
    ) -> None:
        super().__init__(means, covariances, features=features)
        if gains is not None:
            pairs = np.atleast_2d(finite_array("gains", gains))
            if pairs.min() < 0 or pairs.max() > 1:
                raise ValueError(f"gains must be from 0 to 1, not {gains!r}")
            self._set_constants("gains", pairs, (2,))

    def to_dict(self) -> dict[str, Any]:
        gains = None if self._constants is None else self._constants.tolist()
        return {**super().to_dict(), "gains": gains}

    def _gains(self, d: int) -> np.ndarray:
        return np.tile([0.1, 0.005], (d, 1)) if self._constants is None else self._constants_for(d)

    def _memory(self, values: np.ndarray) -> np.ndarray:
        memory = np.zeros((_MOST_LOST + 2, self._dimension(values)))  # The last row is scratch.
        memory[_RUN], memory[_MOST_LOST] = np.nan, np.inf
        return memory

    def _freeze(self, values: np.ndarray, memory: np.ndarray) -> None:
        """To take one state for another loses no more than their span. More is a fault."""
        levels = self._levels(values)
        spread = np.sqrt(levels.variances.max(axis=0))
        memory[_MOST_LOST] = np.ptp(levels.means, axis=0) + _GATE * spread

    def _transformer(self, d: int) -> tuple[Callable[..., None], np.ndarray]:
        return _offsets, self._gains(d)

    def _present(self, values: np.ndarray, memory: np.ndarray) -> np.ndarray:
        return values + np.pad(memory[_BASELINE], (0, values.shape[1] - memory.shape[1]))

    def _variances(self, counts: np.ndarray, seen: np.ndarray | None) -> dict[str, np.ndarray]:
        """No count of readings fixes the present baseline, which rests on the latest few."""
        found, levels = super()._variances(counts, seen), self._levels(self._given)
        noise = counts @ levels.variances / counts.sum()
        return {**found, "means": found["means"] + self._gains(len(noise))[:, 0] * noise}

    def _continuation(
        self, states: np.ndarray, random: np.random.Generator, past: np.ndarray
    ) -> np.ndarray:
        from scipy.signal import lfilter

        memory, gains = self._memory(self._given), self._gains(len(past))
        self._signal(self._given, past, memory=memory)
        offsets = self._drawn(states.ravel(), random).reshape(*states.shape, len(past))
        errors = offsets - self._levels(self._given).means[states]
        decay = _DAMPING ** np.arange(1, states.shape[1] + 1)[:, None]
        slopes = memory[_SLOPE] * decay + gains[:, 1] * lfilter(
            [0, _DAMPING], [1, -_DAMPING], errors, 1
        )
        moves = slopes + gains[:, 0] * errors
        return offsets + memory[_BASELINE] + moves.cumsum(axis=1) - gains[:, 0] * errors
