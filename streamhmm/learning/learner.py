"""Learning by maximum likelihood, block by block: when to refine, to refit and to challenge."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..emissions.shared.base import Emissions
from ..input.window import Window
from ..limits import MOST_CHOSEN
from ..settings import Options
from .baum_welch import MIXTURE, TRANSITIONS
from .online import Surprise
from .regimes import Regimes
from .scrapbook import Scrapbook, analysed
from .search import rare, shortcut
from .search.challenger import Challenge, Outcome, rescaled
from .search.fitter import Fitter
from .search.texture_challenger import TextureChallenge
from .search.warm_up import fit_window, mode_of
from .statistics import Statistics

#: A challenge follows this many pairs of consecutive outliers, or this share of them in a block,
#: or a state that misfits its readings.
_OUTLIER_PAIRS, _OUTLIER_SHARE = 10, 0.04
#: Each lost challenge doubles the wait for the next of its cause, up to so many blocks. Real
#: readings misfit all the time, and a challenge costs as much as a thousand blocks.
_LONGEST_OUTLIER_WAIT, _LONGEST_MISFIT_WAIT = 16, 512
#: A new texture brings no outliers, so it has to be looked for while the window still holds it.
_LONGEST_TEXTURE_WAIT = 3
#: A state that was asked for and has shown no use is on trial for at most so many windows.
_TRIAL = 64
#: With more numbers to learn than this, a review can take a second. So the time since a change
#: must grow eightfold between reviews.
_LARGE = 200
#: A state that has been away for this many half-lives has faded.
_FADED = 5.0


@dataclass
class Backoff:
    """Spaces out challenges that lose."""

    wait: int = 0
    length: int = 0
    calm: int = 0

    def allows(self, alarmed: bool) -> bool:
        """Count a block. An alarm after a calm spell is news, and need not wait."""
        self.calm = 0 if alarmed else self.calm + 1
        if self.calm >= 2:
            self.wait = -1
        elif self.wait >= 0:
            self.wait -= 1
        if self.calm >= 16:
            self.length = 0
        return alarmed and self.wait < 0

    def lose(self, longest: int) -> None:
        self.wait = self.length = min(max(2 * self.length, 1), longest)


@dataclass
class Learner:
    regimes: Regimes
    outlier_pairs: float = 0.0
    on_outliers: Backoff = field(default_factory=Backoff)
    on_misfit: Backoff = field(default_factory=Backoff)
    #: The blocks since the stream last changed, or None if that change needs no more reviews.
    #: A state that covers two regimes fits each block well, so no surprise would ever part it.
    since_change: int | None = None
    #: Whether a regime has been seen for which there is no room.
    crowded: bool = False
    #: None while no rare state is looked for.
    scrapbook: Scrapbook | None = None

    def refitted(self, regimes: Regimes, options: Options) -> None:
        """Take a fit from scratch. It is reviewed later if it may have missed a rare state."""
        self.regimes, self.outlier_pairs = regimes, 0.0
        doubtful = options.n_states is None or regimes.needless
        self.since_change = options.window // options.block(options.window) if doubtful else None

    def has_outliers(self, block: Surprise) -> bool:
        return block.outlier_pairs >= _OUTLIER_PAIRS

    def is_surprised(self, options: Options, block: Surprise, count: int) -> bool:
        """Whether this block calls for a new fit. Call it once for each block."""
        self.outlier_pairs = 0.8 * self.outlier_pairs + block.outlier_pairs
        far = block.outlier_pairs > 0 and self.outlier_pairs >= _OUTLIER_PAIRS
        far |= block.outliers >= 5 and block.outliers >= _OUTLIER_SHARE * count
        by_outliers = self.on_outliers.allows(far)
        by_misfit = self.on_misfit.allows(block.misfits)
        if not (by_outliers or by_misfit):
            return False
        if not (self.regimes.coarse or self.on_outliers.length or self.on_misfit.length):
            self.since_change = 0
        if by_outliers:
            self.on_outliers.lose(_LONGEST_OUTLIER_WAIT)
        if by_misfit and self.regimes.calibration.family._textured:
            self.on_misfit.lose(_LONGEST_TEXTURE_WAIT)
        elif by_misfit:
            memory = (options.half_life or math.inf) / count
            self.on_misfit.lose(int(min(_LONGEST_MISFIT_WAIT, max(4 * memory, 16))))
        return True

    @property
    def review_is_due(self) -> bool:
        """Whether the states get another look before the next block is learned."""
        return self._doubles or (self.scrapbook is not None and self.scrapbook.is_due)

    @property
    def _doubles(self) -> bool:
        blocks = (self.since_change or 0) + 1
        return blocks > 2 and blocks & (blocks - 1) == 0

    def review(
        self, options: Options, family: Emissions, window: Window, dropped: int, position: int
    ) -> tuple[bool, list[str]]:
        """As `challenge`, on a window that has been learned. It replaces only its own fields."""
        changed, notices = False, list[str]()
        if self._doubles and self._needs_challenge(family, window):
            changed, notices = self.challenge(options, family, window, window.size, position)
        if self.scrapbook is None or not self.scrapbook.is_due:
            return changed, notices
        self.scrapbook = self.scrapbook.as_seen_at(dropped + window.size)
        recall = rare.Recall(family, self.regimes, self.scrapbook, window, dropped)
        self.regimes, changed, more, _ = recall.run(options.n_states)
        return changed, notices + more

    def _needs_challenge(self, family: Emissions, window: Window) -> bool:
        regimes, total = self.regimes, self.regimes.total
        if shortcut.is_worth_trying(family, len(window.x), regimes) and not regimes.needless:
            fitter = Fitter(family, regimes.calibration, window)
            if shortcut.is_clear(fitter, total):
                return False
        if total.n * (total.n + family._free_parameters(total.values)) > _LARGE:
            return (self.since_change or 0).bit_length() % 3 == 0
        return True

    def challenge(
        self, options: Options, family: Emissions, window: Window, first: int, position: int
    ) -> tuple[bool, list[str]]:
        """Look for new regimes. Returns whether the states changed, and what to tell the user."""
        most, age = options.n_states or MOST_CHOSEN, self.since_change
        if options.given:
            outcome = Outcome(self.regimes, False, [], self.outlier_pairs >= _OUTLIER_PAIRS)
        else:
            steady = age is None or age * options.block(position) >= window.size
            kind = TextureChallenge if family._textured else Challenge
            challenge = kind(options, family, window, first, self.regimes, steady)
            outcome = challenge.run(most, _random(options, position))
        self.regimes, changed, notices, crowded = outcome
        if crowded and not self.crowded:
            notices.append(no_room(most))
        self.crowded = crowded or (self.crowded and not changed)
        if changed:
            self.outlier_pairs, self.on_outliers, self.since_change = 0.0, Backoff(), 0
            self.scrapbook = None
        return changed, notices

    def keep_evidence(
        self,
        options: Options,
        family: Emissions,
        window: Window,
        first: int,
        dropped: int,
        work: np.ndarray | None,
    ) -> None:
        """Keep what no one window holds, from the `work` of the block that was just taken."""
        regimes, mode, n = self.regimes, mode_of(options, family), self.regimes.total.n
        if regimes.coarse or family._textured or mode == MIXTURE:
            regimes.demand = self.scrapbook = None
            return
        if regimes.demand is None:
            regimes.demand = np.zeros((2, n, n))
        position, memory = dropped + window.size, (options.half_life or math.inf) / math.log(2)
        full = n >= (options.n_states or MOST_CHOSEN)
        young = options.n_states is not None and position < _TRIAL * options.window
        trial = rare.on_trial(regimes) if full and young else None
        if (full and not trial) or options.given or family._symbolic or memory < options.window:
            self.scrapbook = None
            return
        model = regimes.total
        if trial:  # It would hide the very readings from which a better state could be learned.
            model = rare.without(regimes, *trial)
        if self.scrapbook is None:
            self.scrapbook, first = Scrapbook.blank(len(window.x)), 0
        if trial or not first or work is None:
            work = analysed(regimes.calibration, model, window, first)
        book = self.scrapbook
        if options.half_life is not None:
            book.forget(position - memory)
        book.collect(window, first, dropped, work, model.n)
        book.is_due = (
            position >= book.seen + options.window
            and (trial is not None or book.is_striking)
            and book.has_news
        )

    def age(self, options: Options, family: Emissions, window: Window, position: int) -> list[str]:
        """With a half-life: follow the stream's scale, and retire the states that have faded."""
        regimes = self.regimes
        if options.half_life is None or options.given:
            return []
        if position % (4 * options.window) == 0 and window.observed(0) > window.size // 4:
            regimes.calibration = rescaled(family, window, regimes)
        notices = []
        patience = max(_FADED * options.half_life, options.window)
        while regimes.total.n > 1 and regimes.idle.max() > patience:
            state = int(regimes.idle.argmax())
            notices.append(f"state {regimes.numbers[state]} has faded, and is now a spare")
            regimes.retire(state)
        return notices


def no_room(n: int) -> str:
    return (
        f"there is a regime that no state explains, and no room for it among {n} "
        f"state{'s' * (n > 1)}: ask for more states, or set a half-life so that old ones fade"
    )


def _random(options: Options, position: int) -> np.random.Generator:
    return np.random.default_rng([options.seed, position])


def fit_emissions(
    options: Options, family: Emissions, window: Window, before: Regimes | None, thorough: bool
) -> Regimes:
    seed, mode = (options.seed, window.size), mode_of(options, family)
    return fit_window(family, window, options.n_states, mode, before, seed, thorough)


def fit_transitions(family: Emissions, window: Window, transitions: np.ndarray) -> Regimes:
    """Refine the moments' transitions on the window, under given emissions."""
    values, n = np.array(family._given), len(transitions)
    fitter = Fitter(family, family._calibration_for(values), window, values[0])
    pairs = np.vstack([transitions, np.ones(n)]) * fitter.observed / n
    start = Statistics(np.ones(n), values, pairs).loosened()
    model = fitter.polish(start, TRANSITIONS).model
    return Regimes.of(fitter.calibration, model, fitter.belief_after(model, TRANSITIONS), False)
