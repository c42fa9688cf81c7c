"""A state that is too rare for any one window, sought in the scrapbook's clips.

The clips were chosen for fitting badly, so a gain on them alone would prove nothing. They are
therefore relearned within the sums of the whole stream, whose other readings pay for each step
into the new state, and gain nothing by it. A fit to the whole stream would gain at least as much.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ...emissions.shared.base import Emissions
from ...input.window import Window
from ..baum_welch import EVERYTHING
from ..regimes import RARE, Regimes
from ..scrapbook import LENGTH, Scrapbook
from ..statistics import Statistics
from .challenger import MARGIN, Outcome
from .fitter import Fitter
from .growth import is_regime
from .noise import is_white
from .order import CLOSE

#: A state is seeded at so many readings. Each gets the first number of iterations on the clips,
#: and the best gets the second on the window too.
_SEEDS, _HEAT, _FINAL = 6, 3, 12
#: A seed counts as so many readings. It goes on if it gains this share of the price on the clips.
_SEED_WEIGHT, _PROMISING = 16.0, 0.3
#: BIC charges a rare state for so many transitions, since it shows no more.
_STEPS = 4
#: Unless it was asked for, it must have been visited so often, and lie so far from the others. A
#: state on top of another describes that one's noise.
_VISITS, _APART = 2.5, 0.75
#: A rare state that was asked for is on trial until it has had so many readings.
_YOUNG = 100.0
#: Of two models that are equally good, one may gain so many nats in a window by chance.
_CHANCE = 5.0
#: The clips flatter a state that is fitted to them. So a rare state gives way only to another that
#: gains so many times as much, and the margin besides, and loses its past only to a fit of the same
#: regime that gains the second number of times as much.
_BETTER, _FAR_BETTER = 1.2, 1.5
#: Short of that, the working model follows a fit that gains so many nats more.
_GUIDING = 3.0
#: Beyond this Bhattacharyya distance, a state that was learned anew is another regime.
_OTHER = 0.5
#: An iteration that gains less than this many nats is the last.
_TOLERANCE = 0.1


class _Found(NamedTuple):
    gain: float
    #: The sums of the whole stream, with the new state last.
    total: Statistics


def on_trial(regimes: Regimes) -> tuple[int, int | None] | None:
    """A state that has not proved its use, and the one that could stand in for it, if any."""
    weights = regimes.total.weights
    pair = [j for j, number in enumerate(regimes.numbers) if number in regimes.needless]
    if len(pair) == 2:
        state, into = sorted(pair, key=weights.__getitem__)
        return state, into
    if regimes.rare_states() and weights.min() < _YOUNG:
        return int(weights.argmin()), None
    return None


def without(regimes: Regimes, state: int, into: int | None) -> Statistics:
    total = regimes.total
    return total.without(state) if into is None else total.merged(regimes.calibration, into, state)


class Recall:
    """One look at the clips and the window, all of which have been learned."""

    def __init__(
        self, family: Emissions, regimes: Regimes, book: Scrapbook, window: Window, dropped: int
    ) -> None:
        self.before, self.regimes, self.book = regimes, copy.deepcopy(regimes), book
        self.fitter = Fitter(family, regimes.calibration, book.joined(window, dropped))
        self.on_clips, self.on_window = self.fitter.on(book.window()), self.fitter.on(window)

    def run(self, n_states: int | None) -> Outcome:
        notices = None
        if n_states is None or self.before.total.n < n_states:
            notices = self._add()
        elif trial := on_trial(self.before):
            notices = self._replace(*trial)
        return Outcome(self.regimes, notices is not None, notices or [], False)

    def _add(self) -> list[str] | None:
        """Returns what to tell the user, or None if the states are those that they were."""
        found = self._search(self.before.total, [], self._proof())
        if found is None or not self._stands_out(found.total):
            return None
        number, reused = self._enlist(found.total)
        self.book.drop(self.on_clips.details(found.total).shares[-1])
        return [f"a new regime has taken the number of spare state {number}"] * reused

    def _replace(self, state: int, into: int | None) -> list[str] | None:
        """As `_add`, where the state on trial has to make room."""
        fitter, before, regimes = self.fitter, self.before, self.regimes
        others, is_rare = without(before, state, into), state in before.rare_states()
        rows = [before.recent.values[state]] if is_rare else []
        if (found := self._search(others, rows, MARGIN)) is None:
            return None
        is_other = fitter.distances(found.total, before.total)[-1, state] >= _OTHER
        order = [*range(state), others.n, *range(state, others.n)]
        if is_rare:
            held = self._gain_of(state, others, found.total.weights[-1])
            if found.gain < (_BETTER if is_other else _FAR_BETTER) * max(held, 0.0) + MARGIN:
                if held > self._proof():
                    regimes.needless = []
                if found.gain > held + _GUIDING and not is_other:
                    _follow(regimes.recent, found.total.select(order), state)
                return None
        elif found.gain < MARGIN + self._loss(found.total):
            return None
        regimes.retire(state, into)
        number, _ = self._enlist(found.total)
        if found.gain < self._proof():
            nearest = fitter.distances(found.total, others)[-1].argmin()
            regimes.needless = sorted([number, regimes.numbers[nearest]])
        regimes.rearrange(order)
        if not is_other:
            return None
        return [f"state {number} was of little use, and a rare regime has taken its number"]

    def _proof(self) -> float:
        """What a state has to gain to count as real."""
        total = self.before.total
        free = _STEPS + self.fitter.family._free_parameters(total.values)
        return MARGIN + 0.5 * free * math.log(total.weights.sum() + 1)

    def _loss(self, other: Statistics) -> float:
        """The nats that the stream would lose under another model, to judge by the window."""
        total, fitter = self.before.total, self.on_window
        loss = fitter.run(total, 1).log_likelihood - fitter.run(other, 1).log_likelihood
        return max(loss - _CHANCE, 0.0) * total.weights.sum() / fitter.observed

    def _gain_of(self, state: int, others: Statistics, weight: float) -> float:
        """What a known state gains as it stands, if it is entered for only this many readings.

        It has also learned from visits that the clips lack, and must not pay for those here.
        """
        model = self.before.total.select([*range(state), *range(state + 1, others.n + 1), state])
        model.pairs[:-2, -1] *= min(weight / (model.weights[-1] + 1e-9), 1.0)
        return _Relearning(self.fitter, others).run(model, 1).gain

    def _stands_out(self, total: Statistics) -> bool:
        """Whether the last state is a rare regime, and not the tail of noise of another family."""
        least = CLOSE if self.fitter.family._needs_gaps else _APART
        return bool(
            is_regime(total)[-1]
            and total.weights[-1] < RARE * total.weights.sum()
            and total.weights[-1] - total.pairs[-2, -1] >= _VISITS
            and self.fitter.separations(total, total)[-1, :-1].min() >= least
            and is_white(self.fitter, total)
        )

    def _enlist(self, total: Statistics) -> tuple[int, bool]:
        regimes = self.regimes
        total.pairs[-1] = np.append(regimes.total.pairs[-1], 0.0)
        enlisted = regimes.enlist(self.fitter.family, total.values[-1])
        regimes.total, regimes.needless = total, []
        _follow(recent := regimes.recent, total, total.n - 1)
        recent.pairs[:-2, -1] = recent.pairs[:-2].sum(axis=1) * total.transitions()[:-1, -1]
        regimes.keep_reachable()
        regimes.belief = self.fitter.belief_after(recent, EVERYTHING)
        return enlisted

    def _search(self, total: Statistics, rows: list[np.ndarray], price: float) -> _Found | None:
        """The best new state that gains the price, from seeds in the clips and from `rows`."""
        starts = [total.extended(row, _SEED_WEIGHT) for row in rows]
        quick = _Relearning(self.on_clips, total)
        heats = [quick.run(total.extended(row, _SEED_WEIGHT), _HEAT) for row in quick.seeds()]
        best = max(heats, key=lambda found: found.gain)
        if best.gain > _PROMISING * price:
            starts.append(quick.run(best.total, _HEAT).total)
        if not starts:
            return None
        whole = _Relearning(self.fitter, total)
        best = max((whole.run(start, _FINAL) for start in starts), key=lambda found: found.gain)
        return best if best.gain > price else None


class _Relearning:
    """Incremental EM: some readings are analysed anew, and the rest of the sums stays as it is."""

    def __init__(self, fitter: Fitter, total: Statistics) -> None:
        self.fitter, self.total = fitter, total
        before = fitter.run(_entered_anywhere(total), 1)
        self.steps = np.maximum(total.pairs - before.model.pairs, 0.0)[:-1]
        self.weights = np.maximum(total.weights - before.model.weights, 1e-6)
        self.to_beat = before.log_likelihood + (self.steps * np.log(total.transitions())).sum()

    def seeds(self) -> list[np.ndarray]:
        """States at the clips' worst readings: each explains most of what the earlier do not."""
        fitter, total, x = self.fitter, self.total, self.fitter.x
        calibration, values = fitter.calibration, total.floored(fitter.calibration)
        table, breaks = calibration.tabulate(total.weights, total.values), fitter.window.breaks
        known = calibration.log_densities(table, x, breaks)
        best, seen, rows = known.max(axis=0), ~np.isnan(x).any(axis=0), []
        worst = np.where(seen, best, np.inf).reshape(-1, LENGTH).argmin(axis=1)
        for t in worst + LENGTH * np.arange(len(worst)):
            rows.append(row := fitter.family._seed(x[:, t : t + 1], fitter.whole))
            # One reading has no spread, so it borrows some from the state that it fell to.
            calibration.pool(row, values[known[:, t].argmax()].copy(), 0.1)
        table = calibration.tabulate(np.full(len(rows), _SEED_WEIGHT), np.array(rows))
        gains = np.where(seen, calibration.log_densities(table, x, breaks) - best, 0.0).clip(0, 4)
        seeds = []
        for _ in range(min(_SEEDS, len(rows))):
            seeds.append(rows[k := int(gains.sum(axis=1).argmax())])
            gains = (gains - gains[k]).clip(0.0)
        return seeds

    def run(self, model: Statistics, iterations: int) -> _Found:
        """The last state of `model` is the new one. The others keep their emissions."""
        gain = -math.inf
        for _ in range(iterations):
            fit = self.fitter.run(_entered_anywhere(model), 1)
            rest = (self.steps * np.log(model.transitions()[:-1, :-1])).sum()
            before, gain, model = gain, fit.log_likelihood + rest - self.to_beat, fit.model
            model.pairs[:-2, :-1] += self.steps
            model.weights[:-1] += self.weights
            model.values[:-1] = self.total.values
            if gain < before + _TOLERANCE:
                break
        return _Found(gain, model)


def _follow(model: Statistics, leader: Statistics, state: int) -> None:
    for ours, theirs in zip(model, leader, strict=True):
        ours[state] = theirs[state]


def _entered_anywhere(model: Statistics) -> Statistics:
    """A clip begins in each state as often as any reading is in it."""
    return model._replace(pairs=np.vstack([model.pairs[:-1], model.weights]))
