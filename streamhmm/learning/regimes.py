"""The states that are known, with their numbers, and the online refinement of them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ..emissions.shared.base import Emissions
from ..emissions.shared.calibration import Calibration
from ..input.window import Window
from .baum_welch import OUTLIER, SHARES, TRANSITIONS, UNSCORED, Scratch, iterate
from .online import Surprise, follow_demand, misfit_of, take_block
from .statistics import Statistics

#: A state with less than this share of the readings is rare.
RARE = 0.005
#: The working model allows a rare state so many steps in, and so many out, beyond those seen.
_UNSEEN_IN, _UNSEEN_OUT = 0.3, 1.5


class Update(NamedTuple):
    """What the regimes would be after a block, and what was surprising in it."""

    recent: Statistics
    total: Statistics
    belief: np.ndarray
    idle: np.ndarray
    surprise: Surprise
    block: Statistics
    fade: float
    #: That of `iterate`, valid until the thread's next run.
    work: np.ndarray


@dataclass
class Regimes:
    """Arrays here are indexed by the states in use; `numbers` says what the user calls each."""

    calibration: Calibration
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
    #: The family of numbers that was fitted, and if `Auto` chose it, a sentence on why.
    family: Emissions | None = None
    choice: str = ""
    #: If `coarse`, each feature's floor as a share of its spread. By default they are alike.
    floors: np.ndarray | None = None
    #: 2 × n × n, for `follow_demand`. None in the warm-up, and where the steps are not pushed.
    demand: np.ndarray | None = None

    @classmethod
    def of(
        cls, calibration: Calibration, model: Statistics, belief: np.ndarray, coarse: bool
    ) -> Self:
        n = model.n
        return cls(
            calibration, model.copy(), model.copy(), belief, list(range(n)), np.zeros(n), coarse
        )

    def widen(self, family: Emissions, x: np.ndarray) -> None:
        """Make room for the new symbols among these readings."""
        self.recent = self.recent._replace(values=family._widened(self.recent.values, x))
        self.total = self.total._replace(values=family._widened(self.total.values, x))

    def study(
        self, family: Emissions, window: Window, first: int, mode: int, fade: float
    ) -> Update:
        """Learn from the readings from `first` on, as one block, and change nothing."""
        recent, total, block = self.recent.copy(), self.total.copy(), self.recent.copy()
        belief, idle, compiled = self.belief.copy(), self.idle.copy(), self.calibration.compiled
        stretch = window.x, window.breaks, first, window.size - first
        room, free = Scratch.of(recent, stretch[3]), family._free_parameters(total.values)
        # Left to itself, EM would slide from lasting textures into the parts of their cycles.
        start = recent.stickier() if family._textured and mode != TRANSITIONS else recent
        iterate(compiled, start, *stretch, belief, mode, 1, UNSCORED, room, block)
        outlier, gains = room.work[OUTLIER, : stretch[3]], np.empty(total.n)
        sums = recent, total, idle, gains
        outliers = take_block(compiled, block, outlier, room.tables, mode, fade, free, *sums)
        if math.isnan(gains[0]):
            log_densities = self.calibration.log_densities
            before, after = (
                log_densities(table, window.readings, window.breaks, first) for table in room.tables
            )
            shares = room.work[SHARES : SHARES + total.n, : stretch[3]]
            gains = np.vecdot(shares, (after - before).clip(-1e6, 1e6)) / (block.weights + 1e-9)
        misfit = misfit_of(gains.tolist(), block.weights, self.total.weights, len(window.x)) - free
        surprise = Surprise(*outliers, misfit)
        return Update(recent, total, belief, idle, surprise, block, fade, room.work)

    def take(self, update: Update) -> None:
        before = self.recent.pairs, update.block.pairs, self.total.weights
        self.recent, self.total, self.belief, self.idle = update[:4]
        if self.demand is not None:
            follow_demand(*before, update.fade, self.demand, self.recent.pairs)
            self.keep_reachable()

    def rare_states(self) -> list[int]:
        weights = self.total.weights.tolist()
        least = RARE * sum(weights)
        return [j for j, weight in enumerate(weights) if weight < least]

    def keep_reachable(self) -> None:
        """A common state forgets its steps to a rare one between visits, and would miss one."""
        pairs, (weights, _, seen) = self.recent.pairs[:-1], self.total
        for j in self.rare_states():
            chances = seen[:-1, j] / (weights + 1) + _UNSEEN_IN / (weights.sum() + 1)
            stays = pairs[j, j]
            pairs[:, j] = chances * pairs.sum(axis=1)
            pairs[j, j] = stays
            pairs[j] = np.maximum(pairs[j], _UNSEEN_OUT / len(pairs))

    def rearrange(self, order: list[int]) -> None:
        """Put the states in this order. They keep their numbers."""
        self.recent, self.total = self.recent.select(order), self.total.select(order)
        self.numbers = [self.numbers[j] for j in order]
        self.belief, self.idle, self.demand = self.belief[order], self.idle[order], None

    def retire(self, state: int, into: int | None = None) -> None:
        """Make a state a spare, and pool what it knew into another if there is one."""
        self.spare_numbers.append(self.numbers.pop(state))
        self.spare_values.append(self.total.floored(self.calibration)[state].copy())
        if into is None:
            self.recent, self.total = self.recent.without(state), self.total.without(state)
        else:
            self.recent = self.recent.merged(self.calibration, into, state)
            self.total = self.total.merged(self.calibration, into, state)
            self.idle[into] = min(self.idle[into], self.idle[state])
        self.idle, self.belief = np.delete(self.idle, state), np.zeros(self.total.n)
        self.demand = None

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
        self.demand = None
        return number, reused
