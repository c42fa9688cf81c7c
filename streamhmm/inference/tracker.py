"""The live filter: a verdict on each reading, from what came before it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import anomaly
from ..compiling import inner, kernel, kernel_holding_gil
from ..emissions.operations import FAR, log_densities
from ..vectorised import copy
from ..window import Window
from .sweep import LEAST_TRANSITION, lanes, scale_densities, sweep, weigh

#: Readings are taken in tiles that stay in the first-level cache.
_TILE = 256
#: The columns of a verdict; the probabilities of the states follow.
STATE, LOG_LIKELIHOOD, SCORE, PROBABILITIES = range(4)
NO_VERDICTS = np.empty((0, 0))


@dataclass
class Tracker:
    """Follows the stream under one model. It knows states by their index among those in use."""

    kind: Any
    table: np.ndarray
    #: The transitions and the start, as `sweep` takes them.
    chain: np.ndarray
    #: The belief after the last reading, up to a factor, then the anomaly score's memory.
    memory: np.ndarray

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
        n = len(table)
        width = -(-n // 4) * 4
        chain = np.zeros((width + 1, width))
        chain[:n, :n] = np.maximum(transitions, LEAST_TRANSITION)
        chain[width, :n] = np.maximum(start, LEAST_TRANSITION)
        if before is not None and len(before.table) == n:
            return cls(kind, table, chain, before.memory)
        scores = anomaly.new_memory(len(kind.floor)) if before is None else before._scores
        return cls(kind, table, chain, np.concatenate([np.zeros(width), scores]))

    @property
    def _scores(self) -> np.ndarray:
        return self.memory[self.chain.shape[1] :]

    def advance(self, window: Window, first: int, end: int, verdicts: np.ndarray) -> None:
        """Take in readings, and write a row of `verdicts` for each unless it is NO_VERDICTS."""
        follow = _follow_many if end - first > _TILE else _follow_few
        arrays = self.table, self.chain, self.memory, window.x, window.breaks
        follow(self.kind, *arrays, first, end, False, verdicts)

    def peek(self, window: Window, first: int, end: int, verdict: np.ndarray) -> None:
        """Take in readings, then judge the one at `end` without taking it in."""
        _follow_few(
            self.kind,
            self.table,
            self.chain,
            self.memory,
            window.x,
            window.breaks,
            first,
            end,
            True,
            verdict,
        )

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
    top, log_likelihood, posterior, scores = signals[0], signals[1], signals[3], signals[4]
    for t in range(count):
        best, scale = 0, 1.0 / posterior[t]
        for j in range(n):
            probability = min(1.0, predicted[j, t] * densities[j, t] * scale)
            verdicts[t, PROBABILITIES + j] = probability
            best = j if probability > verdicts[t, PROBABILITIES + best] else best
        verdicts[t, STATE] = best
        verdicts[t, LOG_LIKELIHOOD] = log_likelihood[t] if top[t] >= FAR else np.nan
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
    verdicts: np.ndarray,
) -> None:
    n, width = len(table), lanes(len(table))
    work = np.empty((n + 1 + width + 5, min(end - first + 1, _TILE) + 8))
    densities, predicted, signals = work[: n + 1], work[n + 1 : -5], work[-5:]
    top, log_likelihood, prior, posterior, scores = (
        signals[0],
        signals[1],
        signals[2],
        signals[3],
        signals[4],
    )
    start = first
    while start < end + peek:
        count = max(1, min(_TILE, end - start))
        if start == end:
            scratch = np.empty(len(memory))
            copy(memory, scratch, len(memory))
            memory = scratch
        log_densities(kind, table, x, start, count, densities)
        scale_densities(densities, n, count, top, log_likelihood)
        sweep(chain, densities, n, breaks[start:], count, np.int64(1), memory, predicted)
        weigh(predicted, densities, n, count, prior, posterior, log_likelihood)
        anomaly.score(memory[width:], x, start, count, top, log_likelihood, scores)
        if start == end:
            _report(predicted, densities, n, count, signals, verdicts)
        elif len(verdicts) and not peek:
            _report(predicted, densities, n, count, signals, verdicts[start - first :])
        start += count


_follow_few = kernel_holding_gil(_follow)


@kernel
def _follow_many(*arguments: Any) -> None:
    _follow_few(*arguments)
