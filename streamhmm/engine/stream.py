"""The whole learning state of a model."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..anomaly.clock import Clock
from ..emissions.shared.base import Emissions
from ..input.encoder import Encoder
from ..input.window import Window
from ..learning.learner import Learner
from ..learning.regimes import Regimes
from ..moments.resolver import Resolver
from ..settings import FIRST_FIT, Options
from .estimate import Estimate
from .tracker import NO_VERDICTS, Tracker
from .transform import Transform


@dataclass(frozen=True)
class Anchor:
    """A state as it once was, by which it is known again after a refit."""

    name: str | None
    #: −1 if it was not in use.
    number: int
    state: Emissions


@dataclass
class Stream:
    """Readings go into the window, and `schedule.step` is called whenever it reaches `due`."""

    options: Options
    #: As the user gave it.
    family: Emissions
    encoder: Encoder
    window: Window = field(default_factory=Window)
    #: Places in the window: how far the tracker has come, where the present block begins, and
    #: where the next thing happens.
    tracked: int = 0
    settled: int = 0
    due: int = FIRST_FIT
    #: The readings that have left the window, and the observed ones before the present block.
    dropped: int = 0
    observed: int = 0
    #: Positions in the stream: the end of the block, the next re-solve, the last change of states.
    block_end: int = FIRST_FIT
    next_resolve: int = FIRST_FIT
    changed: int = 0
    #: These are None before the first fit. Given emissions without refinement need no learner.
    learner: Learner | None = None
    resolver: Resolver | None = None
    tracker: Tracker | None = None
    estimate: Estimate | None = None
    transform: Transform | None = None
    #: None until a reading comes with a time.
    clock: Clock | None = None
    #: What the user has yet to be told.
    notices: list[str] = field(default_factory=list)
    #: For a stream that began with another's model (see `transfer`): whether it learns nothing,
    #: and whether it still goes by that start. A frozen one keeps only `hindsight` readings.
    frozen: bool = False
    guided: bool = False
    hindsight: int = FIRST_FIT
    #: By number, what the user calls each state. Empty if no name was ever given.
    names: tuple[str | None, ...] = ()
    anchors: tuple[Anchor, ...] = ()

    def __post_init__(self) -> None:
        #: A `rows.Row`. Whatever replaces the window's arrays or the tracker must drop it.
        self.row: Any = None
        #: The positions at which `names` changed, and what they were before.
        self.renamed: list[tuple[int, tuple[str | None, ...]]] = []
        #: The next step's `schedule.Refit` or `Review`, if that has been worked out ahead.
        self.ahead: Any = None

    @classmethod
    def of(cls, options: Options, family: Emissions) -> Self:
        encoder = Encoder.of(family)
        return cls(options, family, encoder, Window.empty(len(encoder.features), FIRST_FIT))

    @property
    def position(self) -> int:
        return self.dropped + self.window.size

    @property
    def warming_up(self) -> bool:
        return self.position < self.options.window and not self.frozen

    @property
    def keeps_sums(self) -> bool:
        """Whether the accumulators run. Until they do, the window has all that they would."""
        return self.options.given or not (self.options.refine and self.warming_up)

    @property
    def n_observations(self) -> int:
        return self.observed + self.window.observed(self.settled)

    @property
    def can_fit(self) -> bool:
        """Whether there are two readings, and every feature of given emissions has a name."""
        family = self.family
        needed = family._dimension(family._given) if self.options.given else 1
        return self.n_observations >= 2 and len(self.encoder.features) >= needed

    @property
    def regimes(self) -> Regimes | None:
        return self.learner.regimes if self.learner else None

    def timekeeping(self) -> tuple[Clock, np.ndarray]:
        """The clock, and the readings as it takes them, which is as they came."""
        window = self.window
        if self.clock is None:
            self.clock = Clock.of(len(window.x))
        return self.clock, window.x if window.raw is None else window.raw

    def track(self, verdicts: np.ndarray = NO_VERDICTS) -> None:
        """Bring the filter up to date."""
        if self.tracker is not None and self.tracked < self.window.size:
            self.tracker.advance(self.window, self.tracked, self.window.size, verdicts)
        self.tracked = self.window.size

    def next_state(self) -> np.ndarray:
        """The distribution of the next reading's state, by the states' numbers, once fitted."""
        assert self.tracker is not None
        assert self.estimate is not None
        self.track()
        chances = np.zeros(len(self.estimate.parameters.stationary))
        chances[self.estimate.numbers] = self.tracker.next_state(
            self.window.breaks[self.window.size]
        )
        return chances

    def replay(self, family: Emissions, values: np.ndarray, weights: np.ndarray) -> Resolver:
        """Start the moments anew, with these states as their map, from the window's past blocks."""
        settled = Window(self.window.x, self.window.breaks, self.settled)
        self.resolver = Resolver.replay(
            self.options, family, settled, values, weights, self.resolver
        )
        return self.resolver
