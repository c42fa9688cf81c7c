"""The live filter: a verdict on each reading, from what came before it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numba
import numpy as np

from ..anomaly import score as anomaly
from ..anomaly import surprise
from ..compiled.arithmetic import aligned_array, copy, fill
from ..compiled.jit import brief_kernel, inner, kernel
from ..compiled.simd import WIDE
from ..emissions.operations import FAR, log_densities
from ..inference import scaled
from ..inference.scaled import LEAST_TRANSITION, lanes
from ..input.window import Window

#: Readings are taken in tiles that stay in the first-level cache.
_TILE = 256
#: Room for this many is kept at hand.
_FEW = 8
#: The columns of a verdict; the probabilities of the states follow.
STATE, LOG_LIKELIHOOD, SCORE, PROBABILITIES = range(4)
NO_VERDICTS = np.empty((0, 0))

#: A tile's rows of signals: the anomaly score's, then the sweep's and one more.
_TOP, _SHIFT, _PRIOR, _POSTERIOR, _CHANCE, _SIGNALS = (
    anomaly.SIGNALS + row for row in range(scaled.SIGNALS + 2)
)


@dataclass
class Tracker:
    """Follows the stream under one model. It knows states by their index among those in use."""

    kind: Any
    table: np.ndarray
    #: The transitions and the start, as `sweep` takes them.
    chain: np.ndarray
    #: The belief after the last reading, up to a factor, then the anomaly score's memory.
    memory: np.ndarray

    def __post_init__(self) -> None:
        self._work = self._room(_FEW)
        self._verdict = np.empty((1, PROBABILITIES + len(self.table)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tracker, (self.kind, self.table, self.chain, self.memory)

    @cached_property
    def _follow(self) -> Callable[..., None]:
        return partial(_ENTRIES[type(self.kind)], self.kind, self.table, self.chain, self.memory)

    def _room(self, count: int) -> np.ndarray:
        """Scratch for a tile's signals, densities and predictions, and a copy of the memory."""
        rows, columns = _SIGNALS + len(self.table) + 1 + self.chain.shape[1], count + WIDE
        rows += len(self.memory) // columns + 1
        return aligned_array(rows, columns) if columns > _TILE else np.empty((rows, columns))

    @classmethod
    def of(
        cls,
        kind: Any,
        table: np.ndarray,
        transitions: np.ndarray,
        start: np.ndarray,
        before: "Tracker | None",
    ) -> Self:
        """A tracker for a new model, which remembers what `before` did."""
        n, table = len(table), np.ascontiguousarray(table)
        width = lanes.py_func(n)  # type: ignore[attr-defined]
        chain, belief = np.zeros((width + 1, width)), np.zeros(width)
        chain[:n, :n] = np.maximum(transitions, LEAST_TRANSITION)
        chain[width, :n] = np.maximum(start, LEAST_TRANSITION)
        if before is not None and len(before.table) == n:
            belief = before.memory[:width]
        seen = None if before is None else before._scores
        scores = anomaly.memory_for(kind, table, chain[:n, :n], chain[width, :n], seen)
        return cls(kind, table, chain, np.concatenate([belief, scores]))

    @property
    def _scores(self) -> np.ndarray:
        return self.memory[self.chain.shape[1] :]

    def advance(self, window: Window, first: int, end: int, verdicts: np.ndarray) -> None:
        """Take in readings, and write a row of `verdicts` for each unless it is NO_VERDICTS."""
        work = self._work if end - first <= _FEW else self._room(min(end - first, _TILE))
        arguments = window.x, window.breaks, first, end, False, work, verdicts
        if end - first > _TILE:
            _follow_many((self.kind, self.table, self.chain, self.memory, *arguments))
        else:
            self._follow(*arguments)

    def peek(self, window: Window, first: int) -> np.ndarray:
        """Take in the window's readings, then judge the one past its end without taking it in.

        The verdict is one row, which the next peek overwrites.
        """
        end = window.size
        if end - first > _FEW:
            self.advance(window, first, end, NO_VERDICTS)
            first = end
        self._follow(window.x, window.breaks, first, end, True, self._work, self._verdict)
        return self._verdict

    def catch_up(self, window: Window) -> None:
        """Work out the belief anew from the latest readings, after the states have changed."""
        scores = self._scores.copy()
        self.memory[: self.chain.shape[1]] = 0.0
        self.advance(window, max(0, window.size - _TILE), window.size, NO_VERDICTS)
        self._scores[:] = scores

    def next_state(self, after_break: bool) -> np.ndarray:
        """The distribution of the next reading's state."""
        belief = self.memory[: self.chain.shape[1]]
        ahead = self.chain[-1] if after_break else belief @ self.chain[:-1]
        return ahead[: len(self.table)] / ahead.sum()


@inner
def _report(
    predicted: np.ndarray,
    densities: np.ndarray,
    n: int,
    count: int,
    signals: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    top, shift, chance = signals[_TOP], signals[_SHIFT], signals[_CHANCE]
    posterior, scores = signals[_POSTERIOR], signals[anomaly.SCORES]
    # The states go by row first, since those loops vectorise and have no branch to mispredict.
    scale, most, best = signals[_PRIOR], signals[anomaly.FAR], signals[anomaly.NEW]
    for t in range(count):
        scale[t], most[t] = 1.0 / posterior[t], -1.0
    for j in range(n):
        row, density = predicted[j], densities[j]
        for t in range(count):
            row[t] = probability = min(1.0, row[t] * density[t] * scale[t])
            best[t] = j if probability > most[t] else best[t]
            most[t] = max(most[t], probability)
        for t in range(count):
            verdicts[t, PROBABILITIES + j] = row[t]
    for t in range(count):
        verdicts[t, STATE] = best[t]
        verdicts[t, LOG_LIKELIHOOD] = shift[t] + chance[t] if top[t] >= FAR else np.nan
        verdicts[t, SCORE] = scores[t]


def _follow(
    kind: Any,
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
    """`work` must be from `Tracker._room`, for a tile or for all the readings."""
    n, width = len(table), lanes(len(table))
    densities, predicted = work[_SIGNALS:], work[_SIGNALS + n + 1 :]
    prior, posterior, chance = work[_PRIOR], work[_POSTERIOR], work[_CHANCE]
    far, new, nats = work[anomaly.FAR], work[anomaly.NEW], work[anomaly.SURPRISE]
    peaks, rarities, limit = memory[-2 * n : -n], memory[-n:], memory[width + anomaly.LIMIT]
    start = first
    while start < end + peek:
        count = max(1, min(_TILE, end - start))
        wanted = start == end or (len(verdicts) > 0 and not peek)
        # A peek has a pass to itself, so that it gives the same digits each time.
        if start == end:
            spare = predicted[width:].reshape(-1)[: len(memory)]
            copy(memory, spare, len(memory))
            memory = spare
        log_densities(kind, table, x, start, count, densities)
        surprise.of_values(peaks, limit, densities, x, start, count, far, nats)
        scaled.scale_densities(densities, n, count, work[_TOP:])
        scaled.sweep(chain, densities, n, breaks[start:], count, memory, predicted)
        scaled.weigh(predicted, densities, n, count, work[_TOP:])
        fill(chance, count, 0.0)
        scaled.add_log_chances(work[_TOP:], count, chance)
        surprise.of_steps(rarities, densities, prior, posterior, chance, count, new, nats)
        anomaly.score(memory[width:], x, start, count, work, wanted)
        if wanted:
            _report(predicted, densities, n, count, work, verdicts[0 if peek else start - first :])
        start += count


_follow_few = brief_kernel(_follow)


@kernel
def _follow_many(arguments: tuple[Any, ...]) -> None:
    _follow_few(*arguments)


class _Entries(dict[type, Callable[..., None]]):
    """The machine code of `_follow_few` for each class of kind.

    Numba takes longer to find the type of a named tuple than to judge a reading. Calling the code
    directly skips its checks too, so every array must be C-contiguous.
    """

    def __missing__(self, kind: type) -> Callable[..., None]:
        row, rows = np.empty(1), np.empty((1, 1))
        like = kind(row, row), rows, rows, row, rows, np.empty(1, bool), 0, 0, False, rows, rows
        self[kind] = _follow_few.compile(tuple(map(numba.typeof, like)))  # type: ignore[attr-defined]
        return self[kind]


_ENTRIES = _Entries()
