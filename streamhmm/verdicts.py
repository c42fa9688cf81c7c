"""What a model says of readings before it learns from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

#: The columns of a verdict as the tracker writes it; the probabilities of the states follow.
STATE, LOG_LIKELIHOOD, SCORE, PROBABILITIES = range(4)
#: That row before the first fit.
UNFITTED = (0.0, np.nan, 0.0, 1.0)
#: Such rows, the number of each state in them, and how many numbers the model had.
Part = tuple[np.ndarray, list[int], int]


@dataclass(frozen=True, slots=True)
class Verdict:
    """Of one reading.

    >>> from streamhmm import HMM
    >>> HMM().track_one(20.5).probabilities
    array([1.])
    """

    state: int
    #: By state, given this reading and those before.
    probabilities: np.ndarray
    #: NaN before the first fit, and for a wholly missing reading.
    log_likelihood: float
    anomaly_score: float

    @classmethod
    def _of(cls, row: np.ndarray, numbers: list[int], n: int) -> Self:
        state, log_likelihood, score = row[:PROBABILITIES].tolist()
        probabilities = np.zeros(n)
        probabilities.put(numbers, row[PROBABILITIES:])
        return cls(numbers[int(state)], probabilities, log_likelihood, score)


@dataclass(frozen=True, slots=True)
class Verdicts:
    """Of many readings: the fields of `Verdict`, with a row for each.

    >>> from streamhmm import HMM
    >>> HMM().track_many([20.5, 20.6]).state
    array([0, 0])
    """

    state: np.ndarray
    probabilities: np.ndarray
    log_likelihood: np.ndarray
    anomaly_score: np.ndarray

    @classmethod
    def _of(cls, parts: list[Part], least: int) -> Self:
        """Join the tracker's rows, each part under the model that judged it."""
        size, n = sum(len(part[0]) for part in parts), max((p[2] for p in parts), default=least)
        result = cls(np.empty(size, int), np.zeros((size, n)), np.empty(size), np.empty(size))
        first = 0
        for rows, numbers, _ in parts:
            part = slice(first, first + len(rows))
            result.state[part] = np.take(numbers, rows[:, STATE].astype(int))
            result.probabilities[part, numbers] = rows[:, PROBABILITIES:]
            result.log_likelihood[part] = rows[:, LOG_LIKELIHOOD]
            result.anomaly_score[part] = rows[:, SCORE]
            first += len(rows)
        return result
