"""Check the moments, and cut them down to the states and features that have a say."""

import numpy as np
from numpy.typing import ArrayLike

# A state that is this much rarer than the commonest counts as never visited.
RAREST_STATE = 1e-12


def checked_singles(singles: ArrayLike, observation: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The two at unit scale, without the features that no state emits."""
    singles, observation = np.asarray(singles, dtype=float), np.asarray(observation, dtype=float)
    if observation.ndim != 2 or not observation.size or singles.shape != observation.shape[1:]:
        raise ValueError(
            "observation must be states × features, and singles must have one entry a feature; "
            f"their shapes are {observation.shape} and {singles.shape}"
        )
    if fault := find_fault(singles=singles) or find_fault(observation=observation):
        raise ValueError(fault)
    peaks = observation.max(axis=0)
    if peaks.min() <= 0:
        singles, observation = singles[peaks > 0], observation[:, peaks > 0]
    peak = peaks.max()
    return singles / peak, observation / peak


def shaped_pairs(
    pairs: ArrayLike, observation: ArrayLike, stationary: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three as arrays of floats; `ValueError` if their shapes disagree."""
    pairs, observation = np.asarray(pairs, dtype=float), np.asarray(observation, dtype=float)
    stationary = np.asarray(stationary, dtype=float)
    if (
        observation.ndim != 2
        or not observation.size
        or pairs.shape != observation.shape[1:] * 2
        or stationary.shape != observation.shape[:1]
    ):
        raise ValueError(
            "pairs must be features × features, observation states × features, and stationary "
            "must have one entry a state; "
            f"their shapes are {pairs.shape}, {observation.shape} and {stationary.shape}"
        )
    return pairs, observation, stationary


def find_fault(**arrays: np.ndarray) -> str | None:
    """What makes one of the arrays useless as moments, if anything does."""
    for name, array in arrays.items():
        peak = array.max()
        if not (peak < np.inf and array.min() > -np.inf):
            return f"{name} holds a value that is not finite"
        if peak <= 0 and name != "singles":
            return f"{name} holds no positive value"
    return None


class Visited:
    """A transition problem at unit scale, on the states that are visited and what they emit.

    No model can fill the other cells, so they have no say in the answer, empty or not.
    """

    def __init__(self, pairs: np.ndarray, observation: np.ndarray, stationary: np.ndarray) -> None:
        self._states = None
        if stationary.min() < (rarest := RAREST_STATE * stationary.max()):
            self._states = stationary >= rarest
            stationary, observation = stationary[self._states], observation[self._states]
        stationary = stationary / stationary.sum()
        singles = stationary @ observation
        if singles.min() <= 0 < singles.max():
            emitted = singles > 0
            pairs, observation = pairs[np.ix_(emitted, emitted)], observation[:, emitted]
            singles = singles[emitted]
        peak = singles.max() or 1.0
        self.pairs = pairs / peak / peak
        self.observation = observation / peak
        self.singles = singles / peak
        self.stationary = stationary

    def transitions(self, joint: np.ndarray) -> np.ndarray:
        """The matrix for all states, from the probabilities of pairs of visited ones.

        A state that is never visited is never entered, and is left as `stationary` says.
        """
        rows = joint.reshape(len(self.stationary), -1)
        totals = rows.sum(axis=1, keepdims=True)
        if totals.min() <= 0:  # rounding can empty the row of a very rare state
            rows = np.where(totals > 0, rows, self.stationary)
            totals = rows.sum(axis=1, keepdims=True)
        rows = rows / totals
        if self._states is None:
            return rows
        matrix = np.zeros((len(self._states),) * 2)
        matrix[:, self._states] = self.stationary
        matrix[np.ix_(self._states, self._states)] = rows
        return matrix
