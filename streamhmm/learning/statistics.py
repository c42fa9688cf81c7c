"""Sufficient statistics. They are also the model: its parameters follow from them at once."""

from typing import Any, NamedTuple

import numpy as np

from ..emissions.shared.calibration import Calibration

#: Added to each row of transition counts. More would keep rare transitions alive for EM, but
#: would bias short records.
PSEUDO_COUNT = 0.01


class Statistics(NamedTuple):
    #: n: the readings that each state has explained.
    weights: np.ndarray
    #: n × the family's width: the states' fits to those readings.
    values: np.ndarray
    #: (n + 1) × n: the steps from each state, and last the starts of sequences.
    pairs: np.ndarray

    @property
    def n(self) -> int:
        return len(self.weights)

    def copy(self) -> "Statistics":
        return Statistics(self.weights.copy(), self.values.copy(), self.pairs.copy())

    def transitions(self) -> np.ndarray:
        counts = self.pairs[:-1] + PSEUDO_COUNT / self.n
        return counts / np.add.reduce(counts, 1)[:, None]

    def floored(self, calibration: Calibration) -> np.ndarray:
        """The values, with the family's floors and priors."""
        return calibration.tabulate(self.weights, self.values)[:, : self.values.shape[1]]

    def select(self, states: Any) -> "Statistics":
        """These states, in this order. One may be listed twice."""
        states = np.array(states, dtype=int)
        rows = self.pairs.take([*states, self.n], axis=0)
        return Statistics(
            self.weights.take(states), self.values.take(states, axis=0), rows.take(states, axis=1)
        )

    def without(self, state: int) -> "Statistics":
        return self.select([j for j in range(self.n) if j != state])

    def merged(self, calibration: Calibration, into: int, state: int) -> "Statistics":
        """Pool `state` into another. The states after it move down by one."""
        weights, values, pairs = merged = self.copy()
        weights[into] += weights[state]
        calibration.pool(values[into], values[state], weights[state] / max(weights[into], 1e-300))
        pairs[into] += pairs[state]
        pairs[:, into] += pairs[:, state]
        return merged.without(state)

    def split(self, state: int, a: np.ndarray, b: np.ndarray, stay: float) -> "Statistics":
        """Part a state in two. Of its steps to itself, the share `stay` remains in each part."""
        n = self.n
        weights, values, pairs = parted = self.select([*range(n), state])
        values[state], values[n] = a, b
        own = self.pairs[state, state] / 2
        for j in (state, n):
            weights[j] /= 2
            pairs[j] /= 2
            pairs[:, j] /= 2
        pairs[state, state] = pairs[n, n] = own * stay
        pairs[state, n] = pairs[n, state] = own * (1 - stay)
        return parted

    def extended(self, row: np.ndarray, weight: float) -> "Statistics":
        """Add a state that any other may lead to."""
        n = self.n
        pairs = np.zeros((n + 2, n + 1))
        pairs[:n, :n], pairs[-1, :n] = self.pairs[:n], self.pairs[n]
        share = self.weights / max(self.weights.sum(), 1e-300)
        pairs[:n, n] = pairs[n, :n] = 0.2 * weight * share
        pairs[n, n], pairs[n + 1, n] = 0.8 * weight, 0.1
        return Statistics(np.append(self.weights, weight), np.vstack([self.values, row]), pairs)

    def loosened(self) -> "Statistics":
        """With every step made possible again, since EM is slow to raise one from near zero."""
        pairs = self.pairs + (0.01 * np.add.reduce(self.pairs, 1)[:, None] + 0.1) / self.n
        pairs[-1] = 1.0
        return Statistics(self.weights, self.values, pairs)

    def stickier(self) -> "Statistics":
        """With the chance of leaving each state about squared."""
        pairs, own = self.pairs.copy(), np.diag_indices(self.n)
        pairs[own] *= (pairs[own] + 1) / (pairs[:-1].sum(axis=1) - pairs[own] + 1)
        return self._replace(pairs=pairs)


def one_state(row: np.ndarray, weight: float) -> Statistics:
    return Statistics(np.array([weight], dtype=float), row[None].copy(), np.ones((2, 1)))
