"""The states that are known, with their numbers, and the online refinement of them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..emissions import Emissions
from ..input.window import Window
from .baum_welch import TRANSITIONS, iterate, work_array
from .online import Surprise, learn_blocks
from .statistics import Statistics


class Lesson(NamedTuple):
    """What the regimes would be after some blocks, and what was surprising in each."""

    recent: Statistics
    total: Statistics
    belief: np.ndarray
    idle: np.ndarray
    surprises: list[Surprise]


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

    def study(
        self, family: Emissions, window: Window, first: int, length: int, mode: int, fade: float
    ) -> Lesson:
        """Learn from the readings from `first` on, in blocks of `length`, and change nothing."""
        sums = self.recent.copy(), self.total.copy(), self.belief.copy(), self.idle.copy()
        blocks = window.x, window.breaks, first, length
        free, work = family._free_parameters(self.total.values), work_array(self.total.n, length)
        surprises = np.empty(((window.size - first) // length, len(Surprise._fields)))
        learn_blocks(self.kind, *sums, *blocks, mode, fade, free, work, surprises)
        return Lesson(*sums, list(map(Surprise._make, surprises.tolist())))

    def take(self, lesson: Lesson) -> None:
        self.recent, self.total, self.belief, self.idle, _ = lesson

    def log_likelihood(self, model: Statistics, window: Window, first: int) -> float:
        """Of the readings from `first` on, under another working model or this one."""
        count = window.size - first
        stretch = window.x, window.breaks, first, count, self.belief.copy()
        work = work_array(model.n, count)
        return iterate(self.kind, model, *stretch, TRANSITIONS, 1, 0.0, work, model.copy())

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
