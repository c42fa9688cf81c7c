"""The search for a good fit to the window: grow by splitting, and choose the number of states."""

import numpy as np

from ..statistics import Statistics
from . import candidates
from .fitter import Fit, Fitter

#: Every candidate gets the first number of iterations, and the best two get the second.
_HEAT, _FINAL = 6, 12
#: A state is a regime if it has this many steps to itself, or this share of the readings.
_SELF_TRANSITIONS, _SHARE = 10, 0.05
#: With fewer readings than this, a state may owe its likelihood to a variance that has collapsed.
FEWEST_READINGS = 4.5
#: The outlier density is meant for glitches. Without this price in nats on each pair of
#: consecutive outliers, a fit would rather tile its main regime than describe a disturbance.
_NEGLECT = 20.0
#: Where every state is worth this many nats a reading, none could be put to better use.
_SETTLED = 0.02
#: Random starts are tried until they have cost this many readings, up to the most, or until so
#: many in a row agree with the best.
_RESTART_BUDGET, _MOST_RESTARTS, _AGREEING = 20_000, 30, 4


def is_regime(model: Statistics) -> np.ndarray:
    lasting = model.pairs.diagonal() >= _SELF_TRANSITIONS
    common = model.weights >= _SHARE * model.weights.sum()
    return (lasting | common) & (model.weights >= FEWEST_READINGS)


class Search:
    """With `choosing`, the number of states is open, and every state has to be a regime."""

    def __init__(self, fitter: Fitter, random: np.random.Generator, choosing: bool) -> None:
        self.fitter, self.random, self.choosing = fitter, random, choosing
        #: The fits that `choose` has grown from, by their number of states.
        self.trail: dict[int, Fit] = {}

    def _flaws(self, fit: Fit) -> int:
        sound = is_regime(fit.model) if self.choosing else fit.model.weights >= FEWEST_READINGS
        return fit.model.n - int(np.count_nonzero(sound))

    def _rank(self, fit: Fit) -> tuple[int, float]:
        return self._flaws(fit), _NEGLECT * fit.outlier_pairs - fit.log_likelihood

    def best_of(self, starts: list[Statistics], finalists: int = 2) -> Fit:
        run = self.fitter.run
        heats = sorted((run(start, _HEAT) for start in starts), key=self._rank)
        finals = [run(fit.model, _FINAL) for fit in heats[:finalists]]
        return min(finals, key=self._rank)

    def grow(self, fit: Fit) -> Fit:
        return self.best_of(candidates.grown(self.fitter, fit.model, self.random))

    def add_rare(self, fit: Fit) -> Fit:
        return self.best_of(candidates.rare(self.fitter, fit.model))

    def shrink(self, fit: Fit) -> Fit:
        return self.best_of(candidates.shrunk(self.fitter, fit.model), finalists=1)

    def exactly(self, n: int) -> Fit:
        fit = self.fitter.one_state()
        while fit.model.n < n:
            fit = self.grow(fit)
        return fit

    def choose(self, fit: Fit, most: int, patience: int = 2, margin: float = 0.0) -> Fit:
        """Grow from `fit` until BIC fails to gain `margin` `patience` times, then try removals."""
        score, best, misses = self.fitter.score, fit, 0
        while fit.model.n < most and misses < patience:
            self.trail[fit.model.n] = fit
            fit, misses = self.grow(fit), misses + 1
            if score(fit) > score(best) + margin and self._flaws(fit) <= self._flaws(best):
                best, misses = fit, 0
        while best.model.n > 1:
            fewer = self.shrink(best)
            if score(fewer) < score(best) and not self._flaws(best):
                break
            best = fewer
        return best

    def improve(self, fit: Fit) -> Fit:
        """Look for a better fit of as many states: from random starts, and by moving a state."""
        fitter, n = self.fitter, fit.model.n
        if n == 1:
            return fit
        best, agreed = fitter.run(fit.model), 0
        restarts = min(_RESTART_BUDGET // fitter.window.size, _MOST_RESTARTS)
        for _ in range(restarts if restarts >= _AGREEING else 0):
            fit = fitter.run(candidates.drawn(fitter, n, self.random))
            agreed = agreed + 1 if abs(fit.log_likelihood - best.log_likelihood) < 0.5 else 0
            best = min(best, fit, key=self._rank)
            if agreed == _AGREEING:
                break
        for _ in range(n if n > 2 else 0):
            fewer = self.shrink(best)
            if self.fitter.score(best) - self.fitter.score(fewer) > _SETTLED * fitter.observed:
                break
            moved = fitter.run(min(self.grow(fewer), self.add_rare(fewer), key=self._rank).model)
            if self._rank(moved._replace(log_likelihood=moved.log_likelihood - 0.5)) > self._rank(
                best
            ):
                break
            best = moved
        return best
