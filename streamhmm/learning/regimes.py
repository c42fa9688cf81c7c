"""The states that are known, with their numbers, and the online refinement of them."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..emissions import Emissions
from ..window import Window
from .expectation import MIXTURE, iterate, surprise, work_array
from .statistics import Statistics, absorb

#: The working model remembers at least this many of a state's readings, and this many for each
#: number that the state has to learn. Fewer are noisier; more are slower to leave a poor start.
_LEAST_READINGS, _READINGS_PER_PARAMETER = 100.0, 10.0
#: A mixture would take one long stay for the whole truth, so its states share one clock, with a
#: memory of this many times the root of the readings so far.
_MIXTURE_GROWTH = 8.0


class Block(NamedTuple):
    """What the working model makes of the latest readings."""

    statistics: Statistics
    belief: np.ndarray
    log_likelihood: float
    outliers: float
    outlier_pairs: float
    misfit: float


@dataclass
class Regimes:
    """Arrays here are indexed by the states in use; `numbers` says what the user calls each."""

    kind: Any
    #: The working model, which judges the next block. It is noisy, but converges quickly.
    recent: Statistics
    #: The sum of all blocks, in which that noise averages out. This is the model reported.
    total: Statistics
    #: The filter's state at the end of the last block.
    belief: np.ndarray
    numbers: list[int]
    #: The readings since each state was last seen.
    idle: np.ndarray
    #: Whether the readings were found not to be of the family, so that floors are raised.
    coarse: bool
    #: Two states that one would do for, where more were asked for than the readings have.
    needless: list[int] = field(default_factory=list)
    #: The numbers that are not in use, and the last values of each.
    spare_numbers: list[int] = field(default_factory=list)
    spare_values: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, kind: Any, model: Statistics, belief: np.ndarray, coarse: bool) -> Self:
        n = model.n
        return cls(kind, model.copy(), model.copy(), belief, list(range(n)), np.zeros(n), coarse)

    def widen(self, family: Emissions, x: np.ndarray) -> None:
        """Make room for the new symbols among these readings."""
        self.recent = self.recent._replace(values=family._widened(self.recent.values, x))
        self.total = self.total._replace(values=family._widened(self.total.values, x))

    def judge(
        self, window: Window, first: int, mode: int, model: Statistics | None = None
    ) -> Block:
        """One expectation step over the readings from `first` on. It changes nothing."""
        model = self.recent if model is None else model
        count, belief, result = window.size - first, self.belief.copy(), model.copy()
        work = work_array(model.n, count)
        log_likelihood = iterate(
            self.kind,
            model,
            window.x,
            window.breaks,
            first,
            count,
            belief,
            mode,
            1,
            0.0,
            work,
            result,
        )
        return Block(
            result, belief, log_likelihood, *surprise(self.kind, self.total, result, work, count)
        )

    def take(self, block: Block, family: Emissions, mode: int, fade: float) -> None:
        """Learn from a block."""
        self.belief, weights = block.belief, block.statistics.weights
        explained = sum(weights.tolist())
        self.idle = (self.idle + (explained + block.outliers)) * (weights < 0.5)
        if explained < 1e-9:
            return
        free = family._free_parameters(self.total.values)
        readings = max(_LEAST_READINGS, _READINGS_PER_PARAMETER * free)
        keep = 0.0
        if mode == MIXTURE:
            history = self.total.weights.sum()
            keep = math.exp(-explained / max(readings, _MIXTURE_GROWTH * math.sqrt(history)))
        absorb(self.kind, self.recent, self.total, block.statistics, fade, readings, keep)

    def total_with(self, block: Block, fade: float) -> Statistics:
        """The reported model, were this block taken."""
        total = self.total.copy()
        if block.statistics.weights.sum() >= 1e-9:
            absorb(self.kind, self.recent.copy(), total, block.statistics, fade, 1.0, 1.0)
        return total

    def retire(self, state: int, into: int | None = None) -> None:
        """Make a state a spare, and pool what it knew into another if there is one."""
        self.spare_numbers.append(self.numbers.pop(state))
        self.spare_values.append(self.total.floored(self.kind)[state].copy())
        if into is None:
            self.recent, self.total = self.recent.without(state), self.total.without(state)
        else:
            self.recent = self.recent.merged(self.kind, into, state)
            self.total = self.total.merged(self.kind, into, state)
            self.idle[into] = min(self.idle[into], self.idle[state])
        self.idle, self.belief = np.delete(self.idle, state), np.zeros(self.total.n)

    def enlist(self, family: Emissions, row: np.ndarray) -> tuple[int, bool]:
        """Add a state with no history. Returns its number, and whether that was a spare's."""
        reused, number = bool(self.spare_numbers), len(self.numbers)
        if reused:
            distances = [family._distances(row[None], v[None]).item() for v in self.spare_values]
            nearest = int(np.argmin(distances))
            number = self.spare_numbers.pop(nearest)
            del self.spare_values[nearest]
        self.numbers.append(number)
        self.recent, self.total = self.recent.extended(row, 0.0), self.total.extended(row, 0.0)
        self.total.pairs[-1, -1] = 0.0
        self.idle, self.belief = np.append(self.idle, 0.0), np.zeros(self.total.n)
        return number, reused
