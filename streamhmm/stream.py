"""The whole learning state of a model, and what happens to it as the readings are counted."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .emissions import Emissions
from .emissions.operations import tabulate
from .inference.chain import stationary_of
from .inference.tracker import NO_VERDICTS, Tracker
from .learning.learner import Learner, fit_emissions, fit_transitions
from .learning.statistics import PSEUDO_COUNT
from .learning.warm_up import mode_of
from .moments.resolver import Resolver
from .published import Published, numbered_emissions, numbered_model
from .readings import Encoder
from .settings import FIRST_FIT, Settings
from .window import Window


@dataclass
class Stream:
    """Readings are written into the window, and `step` is called whenever it reaches `due`."""

    settings: Settings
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
    published: Published | None = None
    #: What the user has yet to be told.
    notices: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        stream = cls(settings, Encoder.of(settings.family))
        stream.window.rearrange([None] * len(stream.encoder.features))
        stream.window.make_room(FIRST_FIT, settings.window)
        return stream

    @property
    def position(self) -> int:
        return self.dropped + self.window.size

    @property
    def warming_up(self) -> bool:
        return self.position < self.settings.window

    @property
    def n_observations(self) -> int:
        return self.observed + self.window.observed(self.settled)

    def track(self, verdicts: np.ndarray = NO_VERDICTS) -> None:
        """Bring the filter up to date."""
        if self.tracker is not None and self.tracked < self.window.size:
            self.tracker.advance(self.window, self.tracked, self.window.size, verdicts)
        self.tracked = self.window.size

    def step(self, on_demand: bool = False) -> bool:
        """Do what is due, and `on_demand` re-solve in any case. Returns whether it re-solved."""
        settings, position = self.settings, self.position
        self.track()
        family, block_ends = self._family(), position == self.block_end
        if position <= settings.window and (on_demand or (block_ends and _is_doubling(position))):
            self._refit(family, thorough=on_demand or position == settings.window)
            changed = True
        else:
            changed = self._learn(family, block_ends) if block_ends or on_demand else False
        resolving = changed or on_demand or position >= self.next_resolve
        if resolving:
            self._resolve(family, changed)
        if block_ends:
            self.block_end = position + settings.block(position)
            dropped = self.window.make_room(self.block_end - position, settings.window)
            self.dropped += dropped
            self.tracked = self.settled = self.window.size
        self.due = min(self.block_end, self.next_resolve) - self.dropped
        return resolving

    def _family(self) -> Emissions:
        """The family with the features, and with the symbols that the window has brought so far."""
        family, encoder, window = self.settings.family, self.encoder, self.window
        encoder.is_open = False
        if self.settings.given or not family._symbolic:
            return family._of(family._values, encoder.features, family._symbols)
        # The encoder may have seen further ahead, so it cannot say how many there are.
        known = np.zeros((1, max(len(family._symbols or ()), 1)))
        if self.learner is not None:
            self.learner.regimes.widen(family, window.x[:, self.settled : window.size])
            known = self.learner.regimes.total.values
        m = family._widened(known[:1], window.x[:, self.settled : window.size]).shape[1]
        if self.resolver is not None:
            self.resolver.sums.widen(m)
        return family._of(None, encoder.features, encoder.symbols[:m])

    def _settle(self) -> None:
        self.observed, self.settled = self.n_observations, self.window.size

    def _refit(self, family: Emissions, thorough: bool) -> None:
        """Warm-up: learn everything anew from the window."""
        settings, window, learner = self.settings, self.window, self.learner
        self._settle()
        if not settings.given:
            regimes = fit_emissions(settings, family, window, learner and learner.regimes, thorough)
            self._replay(family, regimes.total.floored(regimes.kind), regimes.total.weights)
        else:
            # The map's prior is the best π̂ so far, as in the paper's second pass.
            values = family._given
            if self.resolver is None or thorough:
                self._replay(family, values, np.ones(len(values)))
                assert self.resolver is not None
                self.resolver.solve(family, values, self.resolver.sums)
            self._replay(family, values, self.resolver.stationary)
            if not settings.refine:
                return
            self.resolver.solve(family, values, self.resolver.sums)
            regimes = fit_transitions(family, window, self.resolver.transitions)
        self.learner = learner or Learner(regimes)
        self.learner.refitted(regimes, settings)

    def _replay(self, family: Emissions, values: np.ndarray, weights: np.ndarray) -> None:
        settled = Window(self.window.x, self.window.breaks, self.settled)
        self.resolver = Resolver.replay(
            self.settings, family, settled, values, weights, self.resolver
        )

    def _learn(self, family: Emissions, block_ends: bool) -> bool:
        """Take the present block. Returns whether the states changed.

        Before its end it is taken only if it brings a new regime.
        """
        settings, window, learner, first = self.settings, self.window, self.learner, self.settled
        assert self.resolver is not None
        if first == window.size or not (block_ends or learner):
            return False
        changed, mode, observed = False, mode_of(settings), window.observed(first)
        fade = settings.fade(observed)
        if learner is not None:
            block = learner.regimes.judge(window, first, mode)
            if not block_ends:
                surprised = learner.has_outliers(block)
            else:
                surprised = learner.is_surprised(settings, block, window.size - first)
            if surprised and self.warming_up and not settings.given:
                self._refit(family, thorough=False)
                return True
            if block_ends and not self.warming_up:
                surprised |= learner.wants_review()
            if surprised:
                changed, notices = learner.challenge(settings, family, window, first, self.position)
                self.notices += notices
            if changed:
                block = learner.regimes.judge(window, first, mode)
            elif not block_ends:
                return False
            learner.regimes.take(block, family, mode, fade)
            if not self.warming_up and (
                notices := learner.age(settings, family, window, self.position)
            ):
                self.notices += notices
                changed = True
        self.observed, self.settled = self.observed + observed, window.size
        if changed and learner is not None:
            total, self.changed = learner.regimes.total, self.position
            self._replay(family, total.floored(learner.regimes.kind), total.weights)
        else:
            self.resolver.sums.add(family, window, first, window.size, fade)
        return changed

    def _resolve(self, family: Emissions, changed: bool) -> None:
        """Publish a model of every reading so far. An unfinished block is counted, but not taken."""
        settings, window, learner, first = self.settings, self.window, self.learner, self.settled
        observed = window.observed(first)
        fade, regimes = settings.fade(observed), learner and learner.regimes
        assert self.resolver is not None
        if regimes is not None:
            total = regimes.total
            if observed:
                total = regimes.total_with(regimes.judge(window, first, mode_of(settings)), fade)
        if regimes is None or settings.given:
            values = narrow = family._given
            kind, table = self.resolver.sums.kind, self.resolver.sums.table
        else:
            kind, table = regimes.kind, tabulate(regimes.kind, total.weights, total.values)
            values = table[:, : total.values.shape[1]]
            # A stuck sensor is narrower than the floor, and the moments see it as it is.
            narrow = total.floored(kind._replace(floor=kind.floor / 100))
            if not changed and self.resolver.is_stale(family, values):
                self._replay(family, values, total.weights)
        resolver, sums = self.resolver, self.resolver.sums
        if first < window.size:
            sums = sums.copy()
            sums.add(family, window, first, window.size, fade)
        was_sound = resolver.solver.status.startswith(("solved", "unsolved"))
        if not resolver.solve(family, narrow, sums) and was_sound:
            self.notices.append(
                f"a re-solve failed ({resolver.solver.status}); the last good model is kept"
            )

        n, count = len(values), self.observed + observed
        numbers = list(range(n)) if regimes is None else list(regimes.numbers)
        weights = resolver.stationary * sums.n_singles if regimes is None else total.weights.copy()
        emissions = numbered_emissions(family, values, regimes)
        transitions, stationary = resolver.transitions, resolver.stationary
        reported = moments = numbered_model(transitions, stationary, numbers, emissions, count)
        if settings.refine and learner is not None:
            if first == window.size and not self.warming_up:
                learner.consider(transitions, window)
            transitions = total.transitions()
            stationary = stationary_of(transitions)
            reported = numbered_model(transitions, stationary, numbers, emissions, count)
        # The filter must be able to follow a step, or begin in a state, that has not been seen.
        transitions = np.maximum(transitions, PSEUDO_COUNT / n / (weights[:, None] + 1))
        start = np.maximum(stationary, PSEUDO_COUNT / n / (count + 1))
        before, resolves = self.tracker, self.published.count if self.published else 0
        self.tracker = Tracker.of(kind, table, transitions, start, before)
        if before is None:
            self.tracker.advance(window, 0, window.size, NO_VERDICTS)
        elif changed:
            self.tracker.catch_up(window)
        needless = [] if regimes is None else list(regimes.needless)
        self.published = Published(reported, moments, numbers, weights, needless, resolves + 1)
        self.next_resolve = settings.next_resolve(self.position, self.position - self.changed, n)


def _is_doubling(position: int) -> bool:
    return position & (position - 1) == 0
