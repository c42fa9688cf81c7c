"""What a model says of readings before it learns from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .engine.estimate import Published
from .engine.tracker import LOG_LIKELIHOOD, PROBABILITIES, SCORE, STATE

#: The row of a verdict before the first fit, in the tracker's columns.
UNFITTED = (0.0, np.nan, 0.0, 1.0)


@dataclass(frozen=True, slots=True)
class Verdict:
    """Of one reading."""

    state: int
    #: By state, given this reading and those before.
    probabilities: np.ndarray
    #: NaN before the first fit, and for a wholly missing reading.
    log_likelihood: float
    anomaly_score: float

    @classmethod
    def _of(cls, row: np.ndarray, published: Published | None) -> Self:
        state, log_likelihood, score = row[:PROBABILITIES].tolist()
        if published is None:
            return cls(0, np.ones(1), log_likelihood, score)
        numbers = published.numbers
        probabilities = np.zeros(len(published.parameters.stationary))
        probabilities.put(numbers, row[PROBABILITIES:])
        return cls(numbers[int(state)], probabilities, log_likelihood, score)


@dataclass(frozen=True, slots=True)
class Verdicts:
    """Of many readings: the fields of `Verdict`, with a row for each."""

    state: np.ndarray
    probabilities: np.ndarray
    log_likelihood: np.ndarray
    anomaly_score: np.ndarray

    @classmethod
    def _of(cls, parts: list[tuple[np.ndarray, Published | None]], least: int) -> Self:
        """Join the tracker's rows, each part under the model that judged it."""
        if len(parts) == 1 and (published := parts[0][1]) is not None:
            rows = parts[0][0]
            if published.numbers == list(range(len(published.parameters.stationary))):
                columns = rows[:, PROBABILITIES:], rows[:, LOG_LIKELIHOOD], rows[:, SCORE]
                return cls(rows[:, STATE].astype(int), *map(np.ndarray.copy, columns))
        size = sum(len(rows) for rows, _ in parts)
        n = max([len(p.parameters.stationary) if p else 1 for _, p in parts], default=least)
        result = cls(np.empty(size, int), np.zeros((size, n)), np.empty(size), np.empty(size))
        first = 0
        for rows, published in parts:
            numbers, part = published.numbers if published else [0], slice(first, first + len(rows))
            result.state[part] = np.take(numbers, rows[:, STATE].astype(int))
            result.probabilities[part, numbers] = rows[:, PROBABILITIES:]
            result.log_likelihood[part] = rows[:, LOG_LIKELIHOOD]
            result.anomaly_score[part] = rows[:, SCORE]
            first += len(rows)
        return result
