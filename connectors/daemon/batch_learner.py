"""`KeyModel.step` for many readings at once: the same verdicts, a column at a time."""

from functools import cached_property

import numpy as np

from streamhmm.learning.warm_up import MOST_CHOSEN

from ..sinks.column_text import has_value
from .key_model import KeyModel

#: Up to this many readings, single steps cost less than setting up a call on columns.
_FEW = 3


class BatchLearner:
    """Readings sorted by key, and room for their verdicts."""

    def __init__(
        self,
        size: int,
        columns: dict[str, np.ndarray],
        times: np.ndarray | None,
        states: int | None,
    ) -> None:
        self._columns, self._times = columns, times
        self.states = np.zeros(size, np.int64)
        self.probabilities = np.zeros((size, states or MOST_CHOSEN))
        self.n_states = np.ones(size, np.int64)
        self.anomaly_scores = np.zeros(size)
        self.log_likelihoods = np.zeros(size)
        self.changed = np.zeros(size, bool)
        #: (start, stop, features): what the records of those rows show.
        self.layouts: list[tuple[int, int, tuple[str, ...]]] = []
        #: (row, reason) for each reading that was not learned.
        self.refused: list[tuple[int, str]] = []

    def step(self, key: KeyModel, start: int, stop: int) -> None:
        """Give rows `start` to `stop` to one key's model."""
        for gap in self._gaps(key, start, stop):
            self._sequence(key, start, gap)
            key.end_sequence()
            start = gap
        self._sequence(key, start, stop)

    def _gaps(self, key: KeyModel, start: int, stop: int) -> list[int]:
        """The rows that come after a long silence."""
        if self._times is None or key.options.max_gap is None:
            return []
        rows = start + np.flatnonzero(~np.isnat(self._times[start:stop]))
        if not len(rows):
            return []
        ticks = self._times[rows].view(np.int64)
        before = np.concatenate(
            ([ticks[0] if key.last_time is None else key.last_time], ticks[:-1])
        )
        key.last_time = int(ticks[-1])
        # Unsigned, since two times can be further apart than a signed number holds.
        silences = (np.maximum(ticks, before) - np.minimum(ticks, before)).view(np.uint64)
        return rows[silences > key.options.max_gap * 1e9].tolist()

    def _sequence(self, key: KeyModel, start: int, stop: int) -> None:
        """A reading with a new feature goes alone, since it changes what later records show."""
        while start < stop:
            features = key.features
            for row in self._novel(key, start, stop) if stop - start > _FEW else ():
                self._run(key, start, row)
                self._one(key, row)
                start = row + 1
                if key.features != features:
                    break
            else:
                self._run(key, start, stop)
                return

    def _novel(self, key: KeyModel, start: int, stop: int) -> list[int]:
        symbols = key.family == "categorical"
        unknown = [
            self._present[name][start:stop]
            for name, values in self._columns.items()
            if name not in key.features
            and (key.family is None or (values.dtype == object) == symbols)
        ]
        return (start + np.flatnonzero(np.any(unknown, axis=0))).tolist() if unknown else []

    @cached_property
    def _present(self) -> dict[str, np.ndarray]:
        return {name: has_value(values) for name, values in self._columns.items()}

    def _run(self, key: KeyModel, start: int, stop: int) -> None:
        """Rows with no new feature. A refusal changes nothing, so halving finds its cause."""
        if stop - start <= _FEW or key.model is None:
            for row in range(start, stop):
                self._one(key, row)
            return
        columns = {name: self._slice(key, name, start, stop) for name in key.features}
        try:
            verdicts, sizes = key.track_many(columns)
        except ValueError:
            middle = (start + stop) // 2
            self._run(key, start, middle)
            self._run(key, middle, stop)
            return
        rows, states, width = slice(start, stop), verdicts.state, verdicts.probabilities.shape[1]
        self.states[rows] = states
        self.probabilities[rows, :width] = verdicts.probabilities
        self.anomaly_scores[rows] = verdicts.anomaly_score
        self.log_likelihoods[rows] = verdicts.log_likelihood
        self.changed[start] = states[0] != key.last_state
        np.not_equal(states[1:], states[:-1], out=self.changed[start + 1 : stop])
        key.last_state = int(states[-1])
        for row, n_states in sizes:
            self.n_states[start + row : stop] = n_states
        self.layouts.append((start, stop, key.features))

    def _slice(self, key: KeyModel, name: str, start: int, stop: int) -> np.ndarray:
        if name in self._columns:
            return self._columns[name][start:stop]
        return np.full(stop - start, None if key.family == "categorical" else np.nan)

    def _one(self, key: KeyModel, row: int) -> None:
        try:
            verdict = key.judge({name: values.item(row) for name, values in self._columns.items()})
        except ValueError as error:
            self.refused.append((row, str(error)))
            return
        self.states[row] = verdict.state
        self.n_states[row] = n_states = len(verdict.probabilities)
        self.probabilities[row, :n_states] = verdict.probabilities
        self.anomaly_scores[row] = verdict.anomaly_score
        likelihood = verdict.log_likelihood
        self.log_likelihoods[row] = np.nan if likelihood is None else likelihood
        self.changed[row] = verdict.changed
        self.layouts.append((row, row + 1, tuple(verdict.reading)))
