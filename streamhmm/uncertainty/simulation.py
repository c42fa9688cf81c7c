"""A short stream that stands in for the one that a model was learned from."""

from typing import NamedTuple, Self

import numpy as np

from ..emissions.shared.base import Emissions
from ..inference.chain import walk
from .evidence import Gaps

#: A stay is cut short once its readings hold this many nats about its state. It then hides no
#: better than a longer one, and the simulation has room for more changes of state.
_PLAIN_STAY = 200.0


class Simulation(NamedTuple):
    """A path of states that takes every step at least once, however rare the step is."""

    emissions: Emissions
    gaps: Gaps
    states: np.ndarray
    #: How often each state follows each.
    steps: np.ndarray
    random: np.random.Generator

    @classmethod
    def of(
        cls, transitions: np.ndarray, emissions: Emissions, gaps: Gaps, size: int, distance: float
    ) -> Self:
        """About `size` readings. `distance` is Bhattacharyya's, between the two nearest states."""
        n, random = len(transitions), np.random.default_rng(0)
        states = np.zeros(size, np.intp)
        if n > 1:
            exits = transitions * (1 - np.eye(n))
            longest = max(min(_PLAIN_STAY / np.clip(distance, 1e-9, 10), size / (4 * n * n)), 4)
            leaving = exits.sum(axis=1).clip(1 / longest, 1)
            jumps = np.vstack([exits, np.ones(n)]).cumsum(axis=1)
            tour = np.column_stack(np.triu_indices(n, 1)).ravel()
            visits = np.concatenate(
                [tour, [0], walk(jumps, random.random(int(size * leaving.max()) + n))]
            )
            stays = np.ceil(random.standard_exponential(len(visits)) / _rate(leaving)[visits])
            stays[: 2 * n] += 1
            end = max(int(np.searchsorted(stays.cumsum(), size)), len(tour)) + 1
            states = visits[:end].repeat(stays[:end].astype(np.intp))
        steps = np.bincount(states[:-1] * n + states[1:], minlength=n * n).reshape(n, n)
        if emissions._symbolic:
            emissions = emissions._with(symbols=range(emissions._given.shape[1]))
        return cls(emissions, gaps, states, steps.astype(float), random)

    @property
    def transitions(self) -> np.ndarray:
        return self.steps / self.steps.sum(axis=1, keepdims=True)

    def readings(self) -> np.ndarray:
        """New ones along the same path, features × time, as the family's kernels see them."""
        family, gaps, random, size = self.emissions, self.gaps, self.random, len(self.states)
        draw = family._drawn if family._transforms else family._sample  # type: ignore[attr-defined]
        x = np.array(draw(self.states, random).reshape(size, -1).T, float, order="C")
        if gaps.seen is not None:
            x[random.random(x.shape) > gaps.seen[:, None]] = np.nan
        if gaps.rate:
            runs = random.geometric([gaps.rate, 1 / gaps.length], (size // 2 + 1, 2)).ravel()
            x[:, np.searchsorted(runs.cumsum(), np.arange(size), "right") % 2 == 1] = np.nan
        return x


def _rate(leaving: np.ndarray) -> np.ndarray:
    """That of the exponential times which, rounded up, are geometric stays."""
    return -np.log(np.maximum(1 - leaving, 1e-300))


class Excess(NamedTuple):
    """What not knowing the states adds to the error of a fit to a simulation.

    Each array is a list of independent deviations: their squares add up to the variance.
    """

    #: Deviations × states × states.
    transitions: np.ndarray
    #: The variances of the family's values, by name. A bootstrap's are whole, and no excess.
    variances: dict[str, np.ndarray]
    #: Deviations × states, where the shares are estimated apart from the transitions.
    stationary: np.ndarray | None = None
