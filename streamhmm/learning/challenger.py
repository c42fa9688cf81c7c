"""After warm-up: a fresh fit to the window, whose new states are grafted onto the known ones."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ..emissions import Emissions
from ..limits import MAX_STATES
from ..window import Window
from . import tiling
from .expectation import MIXTURE
from .fitter import Fit, Fitter
from .matching import assign
from .regimes import Regimes
from .search import Search, is_regime
from .statistics import Statistics
from .warm_up import as_mixture

#: What a new state has to gain beyond BIC, in nats. Challenges are many, so luck must not do.
_MARGIN = 10.0
#: States nearer than this, by the Bhattacharyya distance, are the same and share their history.
_SAME = 0.05
#: How many states a challenger may add at once.
_MOST_NEW = 4


class Outcome(NamedTuple):
    #: The revised regimes, or None if the challenger lost.
    regimes: Regimes | None
    #: What the user should hear of.
    notices: list[str]
    #: Whether a new regime was found for which there is no room.
    crowded: bool


def rescaled(family: Emissions, window: Window, regimes: Regimes) -> Any:
    """The kind that suits the window, and the known states too."""
    spreads = np.zeros(len(window.x))
    if not family._symbolic:
        means, covariances = family._levels(regimes.total.values)
        shares = (regimes.total.weights + 1e-9) / (regimes.total.weights + 1e-9).sum()
        means = means - means[0]
        within = np.einsum("jff->jf", covariances)
        spreads = np.sqrt(shares @ (within + (means - shares @ means) ** 2))
    kind = family._kind_from(window.readings, spreads)
    return family._coarsen(kind) if regimes.coarse else kind


class Challenge:
    """One attempt to explain the window better. The readings from `first` on are not learned yet."""

    def __init__(
        self, family: Emissions, window: Window, first: int, regimes: Regimes, mode: int
    ) -> None:
        self.family, self.first, self.mode = family, first, mode
        self.regimes = copy.deepcopy(regimes)
        self.fitter = Fitter(family, rescaled(family, window, regimes), window, None)
        self.notices: list[str] = []

    def run(
        self, most: int, choosing: bool, half_life: float | None, random: np.random.Generator
    ) -> Outcome:
        fitter, regimes = self.fitter, self.regimes
        known = fitter.run(regimes.recent.loosened(), 1)
        present = [n for n, w in zip(regimes.numbers, known.model.weights, strict=True) if w >= 1]
        fit = self._fit(known, random)
        matches = self._match(fit.model)
        strangers = [k for k in np.flatnonzero(is_regime(fit.model)) if k not in matches]
        best_known = max(known.log_likelihood, fitter.run(regimes.total, 1).log_likelihood)
        if self.mode != MIXTURE and fit.log_likelihood < best_known + _MARGIN:
            strangers = []
        strangers.sort(key=lambda k: -fit.model.weights[k])
        regimes.kind = fitter.kind

        # A known state that has readings here but no counterpart was not needed to explain them.
        needless = [number for number in present if number not in matches.values()]
        while choosing and regimes.coarse and self._merge_one(needless, matches):
            pass
        placed, crowded = [], False
        for k in strangers:
            weight = fit.model.weights[k]
            if (
                len(regimes.numbers) < most
                or self._merge_one(needless, matches)
                or self._displace_one(weight, half_life, matches)
            ):
                placed.append(k)
            else:
                crowded |= bool(self._apart(fit.model)[k].min() >= tiling.CLOSE)
                continue
            self._enlist(fit.model, k, matches)
        if not placed and not self.notices:
            return Outcome(None, [], crowded)
        regimes.needless = []
        self._graft(fit.model, matches, placed)
        return Outcome(regimes, self.notices, crowded)

    def _fit(self, known: Fit, random: np.random.Generator) -> Fit:
        """Grow and prune, from the known states that the window has."""
        fitter, model = self.fitter, known.model
        present = np.flatnonzero(model.weights >= 1)
        start = fitter.run(model.select(present).loosened(), 20) if len(present) else None
        start = start or fitter.one_state()
        most = min(start.model.n + _MOST_NEW, MAX_STATES + 1)
        fit = Search(fitter, random, choosing=True).choose(start, most, 1, _MARGIN)
        fit = fitter.run(fit.model)
        if (self.regimes.coarse and not self.family._symbolic) or tiling.is_tiled(fitter, fit):
            fitter.kind, self.regimes.coarse = self.family._coarsen(fitter.kind), True
            fit = tiling.untiled(fitter, fit)
        return fit

    def _apart(self, model: Statistics, known: Statistics | None = None) -> np.ndarray:
        known, kind = self.regimes.total if known is None else known, self.fitter.kind
        return tiling.separations(self.family, model.floored(kind), known.floored(kind))

    def _match(self, model: Statistics) -> dict[int, int]:
        """The number of the known state that each of the challenger's is, if any."""
        regimes = self.regimes
        both = regimes.total, regimes.recent
        distances = np.minimum(*(self.fitter.distances(model, known) for known in both))
        apart = np.minimum(*(self._apart(model, known) for known in both))
        # Close is not enough for a state that is asleep: the readings would have woken it.
        asleep = regimes.idle >= self.fitter.window.size
        reach = np.where(asleep | self.family._symbolic, tiling.CLOSE / 2, tiling.CLOSE)
        distances[apart >= (tiling.CLOSE if regimes.coarse else reach)] = np.inf
        return {k: regimes.numbers[j] for k, j in assign(distances).items()}

    def _merge_one(self, needless: list[int], matches: dict[int, int]) -> bool:
        """Free a number by pooling a state that is not needed into a close one."""
        regimes = self.regimes
        apart, distances = self._apart(regimes.total), self.fitter.distances(*[regimes.total] * 2)
        options = [
            (distances[i, j], i, j)
            for i, number in enumerate(regimes.numbers)
            for j in range(regimes.total.n)
            if i != j and number not in matches.values() and apart[i, j] < tiling.CLOSE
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
        matches[k], reused = self.regimes.enlist(self.family, model.floored(self.fitter.kind)[k])
        if reused:
            self.notices.append(f"a new regime has taken the number of spare state {matches[k]}")

    def _graft(self, model: Statistics, matches: dict[int, int], placed: list[int]) -> None:
        """Give the new states, and those that they were split from, the window as their past."""
        fitter, regimes = self.fitter, self.regimes
        theirs = sorted(matches)
        ours = [regimes.numbers.index(matches[k]) for k in theirs]
        if self.mode == MIXTURE:
            model = as_mixture(model)
        past = fitter.run(model, 1, mode=self.mode, count=self.first).model.select(theirs)
        new = np.isin(theirs, placed)
        moved = fitter.distances(model, regimes.total)[theirs, ours] > _SAME
        parent = (self._apart(model)[np.ix_(placed, ours)] < tiling.CLOSE).any(axis=0)
        model, total, recent = model.select(theirs), regimes.total, regimes.recent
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
