"""After warm-up: a fresh fit to the window, whose new states are grafted onto the known ones."""

import copy
from typing import NamedTuple

import numpy as np

from ...emissions.shared.base import Emissions
from ...emissions.shared.calibration import Calibration
from ...input.window import Window
from ...limits import MAX_STATES
from ...settings import Options
from ..baum_welch import MIXTURE
from ..regimes import Regimes
from ..statistics import Statistics
from .fitter import Fit, Fitter
from .growth import Search, is_regime
from .matching import assign
from .order import CLOSE, COARSE_FLOOR, coarsened, regimes_of
from .warm_up import as_mixture, mode_of

#: What a new state has to gain beyond BIC, in nats. Challenges are many, so luck must not do.
MARGIN = 10.0
#: States nearer than this, by the Bhattacharyya distance, are the same and share their history.
_SAME = 0.05
#: How many states a challenger may add at once.
_MOST_NEW = 4


class Outcome(NamedTuple):
    regimes: Regimes
    #: Whether states came or went.
    changed: bool
    #: What the user should hear of.
    notices: list[str]
    #: Whether a new regime was found for which there is no room.
    crowded: bool


def rescaled(family: Emissions, window: Window, regimes: Regimes) -> Calibration:
    """The calibration that suits the window, and the known states too."""
    spreads = np.zeros(len(window.x))
    if not family._symbolic:
        means, covariances = family._levels(regimes.total.values)
        shares = (regimes.total.weights + 1e-9) / (regimes.total.weights + 1e-9).sum()
        means = means - means[0]
        within = np.einsum("jff->jf", covariances)
        spreads = np.sqrt(shares @ (within + (means - shares @ means) ** 2))
    calibration = family._calibration_from(window.readings, spreads)
    shares = COARSE_FLOOR if regimes.floors is None else regimes.floors
    return coarsened(calibration, shares) if regimes.coarse else calibration


class Challenge:
    """One attempt to explain the window better. Readings from `first` on are not learned yet.

    Unless the window is `steady`, it spans a change, and what overlaps in it may not be tiles.
    """

    def __init__(
        self,
        options: Options,
        family: Emissions,
        window: Window,
        first: int,
        regimes: Regimes,
        steady: bool,
    ) -> None:
        self.options, self.family, self.first, self.steady = options, family, first, steady
        self.mode, self.regimes = mode_of(options, family), copy.deepcopy(regimes)
        self.fitter = Fitter(family, rescaled(family, window, regimes), window)
        self.notices: list[str] = []
        self.tiled = False

    def run(self, most: int, random: np.random.Generator) -> Outcome:
        fitter, regimes, half_life = self.fitter, self.regimes, self.options.half_life
        calibration_before = regimes.calibration
        known = fitter.run(regimes.recent.loosened(), 1)
        present = [n for n, w in zip(regimes.numbers, known.model.weights, strict=True) if w >= 1]
        fit = self._fit(known, random)
        matches, regimes.calibration = self._match(fit.model), fitter.calibration
        to_beat = max(
            fitter.run(model, 1).log_likelihood for model in (regimes.recent, regimes.total)
        )
        better = self.mode == MIXTURE or fit.log_likelihood > to_beat + MARGIN
        regime = is_regime(fit.model)
        if self.family._needs_gaps:
            regime &= self._apart(fit.model).min(axis=1) >= CLOSE
        strangers = [k for k in range(fit.model.n) if better and regime[k] and k not in matches]

        # A known state that has readings here but no counterpart was not needed to explain them.
        needless = [number for number in present if number not in matches.values()]
        # One window that looks tiled is not reason enough to undo the known states.
        outdated = half_life is not None and self.steady and not self.tiled
        if self.options.n_states is None and (regimes.coarse or outdated):
            while self._merge_one(needless, matches):
                pass
        placed, crowded = [], False
        for k in sorted(strangers, key=lambda k: -fit.model.weights[k]):
            if (
                len(regimes.numbers) < most
                or self._merge_one(needless, matches)
                or self._displace_one(fit.model.weights[k], half_life, matches)
            ):
                placed.append(k)
                self._enlist(fit.model, k, matches)
            else:
                crowded |= bool(self._apart(fit.model)[k].min() >= CLOSE)
        changed = bool(placed or self.notices)
        if changed:
            regimes.needless, regimes.coarse = [], regimes.coarse or (self.tiled and self.steady)
            self._graft(fit.model, matches, placed)
        else:
            regimes.calibration = calibration_before
            same_states = len(matches) == fit.model.n == len(present)
            if better and same_states and self.steady and self.mode != MIXTURE:
                self._graft(fit.model, matches, [])
        return Outcome(regimes, changed, self.notices, crowded)

    def _fit(self, known: Fit, random: np.random.Generator) -> Fit:
        """Grow and prune, from the known states that the window has."""
        fitter, regimes = self.fitter, self.regimes
        present = np.flatnonzero(known.model.weights >= 1)
        if len(present):
            start = fitter.run(known.model.select(present).loosened(), 20)
        else:
            start = fitter.one_state()
        search = Search(fitter, random, choosing=True)
        most = min(start.model.n + _MOST_NEW, MAX_STATES + 1)
        fit = search.choose(start, most, 1, MARGIN)
        if fit.model.n < start.model.n:
            # A state that was of no use where it stood may be wanted elsewhere.
            fit = search.choose(fit, most, 1, MARGIN)
        order = regimes_of(fitter, fitter.run(fit.model), search.trail, regimes.coarse)
        self.tiled = order.coarse
        return order.fit

    def _apart(self, model: Statistics, known: Statistics | None = None) -> np.ndarray:
        return self.fitter.separations(model, self.regimes.total if known is None else known)

    def _match(self, model: Statistics) -> dict[int, int]:
        """The number of the known state that each of the challenger's is, if any."""
        regimes = self.regimes
        both = regimes.total, regimes.recent
        distances = np.minimum(*(self.fitter.distances(model, known) for known in both))
        apart = np.minimum(*(self._apart(model, known) for known in both))
        # Close is not enough for a state that is asleep: the readings would have woken it.
        asleep = regimes.idle >= self.fitter.window.size
        reach = np.where(asleep | self.family._symbolic, CLOSE / 2, CLOSE)
        distances[apart >= (CLOSE if regimes.coarse else reach)] = np.inf
        return {k: regimes.numbers[j] for k, j in assign(distances).items()}

    def _merge_one(self, needless: list[int], matches: dict[int, int]) -> bool:
        """Free a number by pooling a state that is not needed into a close one."""
        regimes = self.regimes
        apart, distances = self._apart(regimes.total), self.fitter.distances(*[regimes.total] * 2)
        options = [
            (distances[i, j], i, j)
            for i, number in enumerate(regimes.numbers)
            for j in range(regimes.total.n)
            if i != j and number not in matches.values() and apart[i, j] < CLOSE
            if number in needless or regimes.coarse or distances[i, j] < _SAME
        ]
        if not options:
            return False
        _, state, into = min(options)
        numbers = regimes.numbers
        self.notices.append(
            f"state {numbers[state]} was merged into state {numbers[into]}, and is now a spare"
        )
        regimes.retire(state, into)
        return True

    def _displace_one(
        self, weight: float, half_life: float | None, matches: dict[int, int]
    ) -> bool:
        """Free the number of a state that has gone, and has faded below a new regime's weight."""
        regimes = self.regimes
        gone = [
            (regimes.total.weights[j], j)
            for j, number in enumerate(regimes.numbers)
            if number not in matches.values() and half_life is not None
            if regimes.idle[j] > half_life
            or (regimes.idle[j] and regimes.total.weights[j] < weight)
        ]
        if not gone:
            return False
        state = min(gone)[1]
        self.notices.append(f"state {regimes.numbers[state]} has faded, and is now a spare")
        regimes.retire(state)
        return True

    def _enlist(self, model: Statistics, k: int, matches: dict[int, int]) -> None:
        matches[k], reused = self.regimes.enlist(
            self.family, model.floored(self.fitter.calibration)[k]
        )
        if reused:
            self.notices.append(f"a new regime has taken the number of spare state {matches[k]}")

    def _graft(self, model: Statistics, matches: dict[int, int], placed: list[int]) -> None:
        """Give the new states, and those that they were split from, the window as their past.

        Where two states shared a regime, and one has moved to another, both count as new.
        """
        fitter, regimes = self.fitter, self.regimes
        theirs = sorted(matches)
        ours = [regimes.numbers.index(matches[k]) for k in theirs]
        if self.mode == MIXTURE:
            model = as_mixture(model)
        past = fitter.run(model, 1, mode=self.mode, count=self.first).model.select(theirs)
        new = np.isin(theirs, placed)
        moved = fitter.distances(model, regimes.total)[theirs, ours] > _SAME
        parent = (self._apart(model)[np.ix_(placed, ours)] < CLOSE).any(axis=0)
        model, total, recent = model.select(theirs), regimes.total, regimes.recent
        if (moved & (pair := np.isin([matches[k] for k in theirs], regimes.needless))).any():
            new, regimes.needless = new | pair, []
        fresh = np.flatnonzero(new | (moved & parent))
        for k in fresh:
            j = ours[k]
            total.pairs[j] = total.pairs[:, j] = 0.0
            total.weights[j], total.values[j] = past.weights[k], past.values[k]
        for k in fresh:
            total.pairs[ours[k], ours] = past.pairs[k]
            total.pairs[ours, ours[k]] = past.pairs[:-1, k]
        recent.weights[ours], recent.values[ours] = model.weights, model.values
        recent.pairs[ours] = 0.0
        recent.pairs[np.ix_(ours, ours)] = model.pairs[:-1]
        if self.mode == MIXTURE:
            regimes.recent = as_mixture(recent)
        regimes.belief = fitter.belief_after(recent, self.mode, self.first)
