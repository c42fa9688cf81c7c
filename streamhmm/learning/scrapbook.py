"""The few readings of the whole stream that the states explained worst.

A state with a handful of readings in each window shows in none of them, but its visits gather here.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..compiled.arithmetic import copy, dot, larger, log, smaller, total
from ..compiled.jit import brief_kernel, variable
from ..emissions.shared.calibration import Calibration
from ..inference.scaled import CHANCE
from ..input.window import Window
from .baum_welch import (
    AFRESH,
    EVERYTHING,
    LOG_LIKELIHOOD,
    OUTLIER,
    SHARES,
    UNSCORED,
    Scratch,
    iterate,
)
from .statistics import Statistics

#: How many clips are kept, and the length of each. Its first and last reading are not scored: they
#: show where a visit came from and went to.
_CLIPS, LENGTH = 24, 8
#: A reading scores what it is less likely than is usual in its state, between these many nats for
#: one feature. With no most, lone glitches would crowd out the visits.
_LEAST, _MOST = 0.5, 4.0
#: The clips are worth a new look when so many have come in.
_NEWS = 3
#: By chance the clips' scores exceed the least of them by 10 to 35 in all. A state that could
#: prove itself brings 45 or more.
_STRIKING = 40.0


@dataclass
class Scrapbook:
    #: Features × clips × LENGTH.
    clips: np.ndarray
    #: For each clip: how badly it was explained, or 0 if it is blank, and its place in the stream.
    scores: np.ndarray
    positions: np.ndarray
    #: Where the stream was at the last look.
    seen: int = 0
    is_due: bool = False

    @classmethod
    def blank(cls, d: int) -> Self:
        return cls(np.zeros((d, _CLIPS, LENGTH)), np.zeros(_CLIPS), np.zeros(_CLIPS))

    @property
    def has_news(self) -> bool:
        return int(np.count_nonzero(self.positions[self.scores > 0] >= self.seen)) >= _NEWS

    @property
    def is_striking(self) -> bool:
        scores = self.scores.tolist()
        return sum(scores) - _CLIPS * min(scores) > _STRIKING * math.sqrt(len(self.clips))

    def as_seen_at(self, position: int) -> Self:
        """A copy for a look, which may `drop` clips from it."""
        return replace(self, scores=self.scores.copy(), seen=position, is_due=False)

    def window(self, before: float = math.inf) -> Window:
        """The clips that begin before this position, each as a sequence."""
        chosen = (self.scores > 0) & (self.positions < before)
        x = np.ascontiguousarray(self.clips[:, chosen].reshape(len(self.clips), -1))
        return Window(x, np.arange(x.shape[1] + 1) % LENGTH == 0, x.shape[1])

    def joined(self, window: Window, dropped: int) -> Window:
        """The clips that have left the window, and then its readings."""
        old = self.window(dropped - LENGTH + 1)
        x = np.hstack([old.x, window.readings])
        return Window(x, np.append(old.breaks, window.breaks[1 : window.size + 1]), x.shape[1])

    def collect(self, window: Window, first: int, dropped: int, work: np.ndarray, n: int) -> None:
        """Keep what is worse than the present clips, among the readings from `first` on.

        It uses up the `work` of an UNSCORED iteration of n states on them.
        """
        d, count = len(window.x), window.size - first
        if count < LENGTH:
            return
        if d > 1:  # A density of fewer features is in other units.
            partial = np.flatnonzero(np.isnan(window.x[:, first : window.size]).any(axis=0))
            work[SHARES : SHARES + n, partial] = work[LOG_LIKELIHOOD, partial] = 0.0
            work[CHANCE, partial] = 1.0
        _score(work, n, count, math.sqrt(d))
        new, own = work[CHANCE, : count - LENGTH + 1], (self.clips, self.scores, self.positions)
        _keep_worst(new, window.x, window.breaks, first, dropped, *own)

    def drop(self, explained: np.ndarray) -> None:
        """Blank the clips that a new state has a share of, given for each reading of `window`."""
        self.scores[self.scores > 0] *= explained.reshape(-1, LENGTH).sum(axis=1) < 0.5

    def forget(self, before: float) -> None:
        self.scores[self.positions < before] = 0.0


def analysed(calibration: Calibration, model: Statistics, window: Window, first: int) -> np.ndarray:
    """The `work` of an UNSCORED iteration on the readings from `first` on."""
    stretch = window.x, window.breaks, first, window.size - first
    room = Scratch.of(model, stretch[3])
    iterate(
        calibration.compiled, model, *stretch, AFRESH, EVERYTHING, 1, UNSCORED, room, model.copy()
    )
    return room.work


@brief_kernel
def _score(work: np.ndarray, n: int, count: int, unit: float) -> None:
    """Write over CHANCE the score of the clip that begins at each reading."""
    each, chance, outlier = work[LOG_LIKELIHOOD], work[CHANCE], work[OUTLIER]
    for t in range(count):
        # The best density misses a visit between two states, and the whole likelihood favours rare
        # steps between common ones. Halfway, clips hold 76% of a rare state's readings, not 68%.
        each[t] += 0.5 * log(chance[t])
        chance[t] = 0.0
    for j in range(n):
        shares = work[SHARES + j]
        usual = dot(shares, each, count) / (total(shares, count) + 1e-9)
        for t in range(count):
            chance[t] += usual * shares[t]
    for t in range(count):
        misfit = smaller(larger(chance[t] - each[t] - _LEAST * unit, 0.0), _MOST * unit)
        each[t] = _MOST * unit if outlier[t] > 0 else misfit
    for t in range(count - LENGTH + 1):
        score = 0.0
        for k in range(1, LENGTH - 1):
            score += each[t + k]
        chance[t] = score


@brief_kernel
def _keep_worst(
    new: np.ndarray,
    x: np.ndarray,
    breaks: np.ndarray,
    first: int,
    dropped: int,
    clips: np.ndarray,
    scores: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Replace the mildest clips by those with higher `new` scores. No two of those overlap."""
    while True:
        mildest, worst = 0, -1
        for k in range(len(scores)):
            mildest = k if scores[k] < scores[mildest] else mildest
        score = scores[mildest]
        for t in range(len(new)):
            if new[t] > score:
                worst, score = t, new[t]
        if worst < 0:
            return
        at, broken = first + worst, False
        for t in range(1, LENGTH):
            broken |= breaks[at + t]
        new[worst] = 0.0
        if not broken:
            for f in range(len(x)):
                copy(x[f, at:], clips[f, mildest], variable(LENGTH))
            scores[mildest], positions[mildest] = score, dropped + at
            for t in range(worst - LENGTH + 1, worst + LENGTH):
                if 0 <= t < len(new):
                    new[t] = 0.0
