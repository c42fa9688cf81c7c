"""The live filter: a verdict on each reading, from what came before it."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numba
import numpy as np

from ..anomaly import score as anomaly
from ..anomaly import surprise
from ..compiled.arithmetic import copy, larger, passing_scratch, scratch, smaller
from ..compiled.jit import brief_kernel, inlined
from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import Calibration
from ..emissions.shared.kernels import log_densities
from ..inference import scaled
from ..inference.scaled import FAR, LEAST_TRANSITION, padded
from ..input.window import Window
from ..limits import MAX_STATES
from ..verdicts import LOG_LIKELIHOOD, PROBABILITIES, SCORE, STATE

#: Readings are taken in tiles that stay in the first-level cache.
TILE = 256
#: Room for this many is kept at hand.
_FEW = 8
NO_VERDICTS = np.empty((0, 0))

#: A tile's rows of signals: the anomaly score's, then the filter's.
_TOP, _SHIFT, _SIGNALS = range(surprise.SIGNALS, surprise.SIGNALS + 3)
#: The rows of scratch that do for any model.
MOST_ROWS = _SIGNALS + 2 * MAX_STATES + 2


@dataclass
class Tracker:
    """Follows the stream under one model. It knows states by their index among those in use."""

    calibration: Calibration
    table: np.ndarray
    #: The transitions and the start, as `sweep` takes them.
    chain: np.ndarray
    #: The belief after the last reading, up to a factor, then the anomaly score's memory.
    memory: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        return Tracker, (self.calibration, self.table, self.chain, self.memory)

    @cached_property
    def _model(self) -> tuple[np.ndarray, ...]:
        """Not bound to the kernel, through which river's count of memory would reach everything."""
        return *self.calibration.compiled, self.table, self.chain, self.memory

    @cached_property
    def _at_hand(self) -> tuple[np.ndarray, np.ndarray]:
        """Scratch for a few readings, and a row for the verdict of a peek."""
        work = scratch(self._rows, max(_FEW, len(self.memory)))
        return work, np.empty((1, PROBABILITIES + len(self.table)))

    @property
    def _rows(self) -> int:
        """Of scratch: the signals, densities and predictions, and a copy of the memory."""
        return _SIGNALS + len(self.table) + 2 + self.chain.shape[1]

    @classmethod
    def of(
        cls,
        family: Emissions,
        calibration: Calibration,
        table: np.ndarray,
        transitions: np.ndarray,
        start: np.ndarray,
        before: "Tracker | None",
    ) -> Self:
        """A tracker for a new model, which remembers what `before` did."""
        n, width = len(table), padded(len(table))
        yardstick = surprise.Yardstick.of(family, calibration, table)
        chain = np.zeros((width + 1, width))
        memory = np.zeros(width + anomaly.memory_size(yardstick))
        chain[:n, :n], chain[width, :n] = transitions, start
        if before is not None and len(before.table) == n:
            memory[:width] = before.memory[:width]
        seen = anomaly.blank_memory(yardstick, start) if before is None else before._scores
        _set_up(*yardstick, seen, chain, memory)
        return cls(calibration, table, chain, memory)

    @property
    def _scores(self) -> np.ndarray:
        return self.memory[self.chain.shape[1] :]

    def advance(self, window: Window, first: int, end: int, verdicts: np.ndarray) -> None:
        """Take in readings, and write a row of `verdicts` for each unless it is NO_VERDICTS."""
        work = self._at_hand[0] if end - first <= _FEW else passing_scratch(self._rows, TILE)
        _compiled()(*self._model, window.x, window.breaks, first, end, False, work, verdicts)

    def peek(self, window: Window, first: int) -> np.ndarray:
        """Take in the window's readings, then judge the one past its end without taking it in.

        The verdict is one row, which the next peek overwrites.
        """
        end = window.size
        if end - first > _FEW:
            self.advance(window, first, end, NO_VERDICTS)
            first = end
        work, verdict = self._at_hand
        _compiled()(*self._model, window.x, window.breaks, first, end, True, work, verdict)
        return verdict

    def catch_up(self, window: Window) -> None:
        """Work out the belief anew from the latest readings, after the states have changed."""
        scores = self._scores.copy()
        self.memory[: self.chain.shape[1]] = 0.0
        self.advance(window, max(0, window.size - TILE), window.size, NO_VERDICTS)
        self._scores[:] = scores

    def next_state(self, after_break: bool) -> np.ndarray:
        """The distribution of the next reading's state."""
        belief = self.memory[: self.chain.shape[1]]
        ahead = self.chain[-1] if after_break else belief @ self.chain[:-1]
        return ahead[: len(self.table)] / ahead.sum()


@brief_kernel
def _set_up(
    peaks: np.ndarray,
    limit: float,
    means: np.ndarray,
    spreads: np.ndarray,
    seen: np.ndarray,
    chain: np.ndarray,
    memory: np.ndarray,
) -> None:
    """Make every step possible, and write the score's memory."""
    n, width = len(peaks), chain.shape[1]
    for i in range(n + 1):
        steps = chain[i if i < n else width]
        for j in range(n):
            steps[j] = larger(steps[j], LEAST_TRANSITION)
    yardstick = surprise.Yardstick(peaks, limit, means, spreads)
    anomaly.adapt(seen, yardstick, chain, chain[width], memory[width:])


@inlined
def _report(chances: np.ndarray, count: int, signals: np.ndarray, verdicts: np.ndarray) -> None:
    for t in range(count):
        best, most = 0, -1.0
        for j in range(verdicts.shape[1] - PROBABILITIES):
            verdicts[t, PROBABILITIES + j] = probability = smaller(chances[j, t], 1.0)
            best, most = j if probability > most else best, larger(probability, most)
        log_likelihood = signals[_SHIFT, t] + signals[surprise.CHANCE, t]
        verdicts[t, LOG_LIKELIHOOD] = log_likelihood if signals[_TOP, t] >= FAR else np.nan
        verdicts[t, STATE], verdicts[t, SCORE] = best, signals[surprise.SCORES, t]


@brief_kernel
def follow(
    addresses: np.ndarray,
    floor: np.ndarray,
    background: np.ndarray,
    table: np.ndarray,
    chain: np.ndarray,
    memory: np.ndarray,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    end: int,
    peek: bool,
    work: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """`work` has `Tracker._rows` rows, as long as a tile or as all the readings."""
    n, width, family = len(table), chain.shape[1], (addresses, floor, background)
    densities, predicted = work[_SIGNALS:], work[_SIGNALS + n + 1 :]
    peaks, rarities, limit = memory[-2 * n : -n], memory[-n:], memory[width + anomaly.LIMIT]
    start = first
    while start < end + peek:
        count = TILE if start + TILE < end else end - start + (start == end)
        wanted = start == end or (len(verdicts) > 0 and not peek)
        # A peek has a pass to itself, so that it gives the same digits each time.
        if start == end:
            spare = predicted[width, : len(memory)]
            copy(memory, spare, len(memory))
            memory = spare
        log_densities(family, table, x, breaks, start, count, densities)
        surprise.of_values(peaks, limit, densities, x, start, count, work)
        scaled.scale_densities(densities, n, count, work[_TOP:])
        scaled.sweep(chain, densities, n, breaks[start:], count, memory, predicted)
        scaled.update(predicted, densities, n, count, work[surprise.CHANCE :])
        surprise.of_steps(rarities, densities, count, work)
        anomaly.score(memory[width:], x, start, count, work, wanted)
        if wanted:
            _report(predicted, count, work, verdicts[0 if peek else start - first :])
        start += count


@cache
def _compiled() -> Any:
    """The machine code of `follow`. It checks no types, which would take longer than a reading."""
    row, rows = np.empty(1), np.empty((1, 1))
    model = np.empty(1, np.intp), row, row, rows, rows, row
    like = *model, rows, np.empty(1, bool), 0, 0, False, rows, rows
    return follow.compile(tuple(map(numba.typeof, like)))  # type: ignore[attr-defined]
