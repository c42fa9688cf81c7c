"""`KeyModel.step` for many readings at once: the same verdicts, a column at a time."""

from functools import cached_property

import numpy as np

from streamhmm.limits import MOST_CHOSEN

from ..core.sink import Results
from ..core.source import Batch
from ..decode.values.time_columns import NAT
from ..events.findings import Placed, findings_of
from ..sinks.column_text import has_value
from .key_model import KeyModel
from .settings import ModelOptions

#: Up to this many readings, single steps cost less than setting up a call on columns.
_FEW = 3


class BatchLearner:
    """Gives a batch's readings to the models, a key at a time, and fills in `results`."""

    def __init__(self, batch: Batch, options: ModelOptions) -> None:
        self._options, states = options, options.states
        size, self._columns = batch.size, batch.columns
        self.results = Results(
            keys=batch.keys,
            key_index=np.zeros(size, np.intp) if batch.key_index is None else batch.key_index,
            columns=dict(batch.columns),
            layouts=[],
            layout_index=np.zeros(size, np.intp),
            uniform=batch.uniform,
            times=batch.times,
            zoned=np.broadcast_to(batch.zoned, size),
            partitions=batch.partitions,
            offsets=batch.offsets,
            states=np.zeros(size, np.int64),
            probabilities=np.zeros((size, states or MOST_CHOSEN)),
            n_states=np.ones(size, np.int64),
            anomaly_scores=np.zeros(size),
            log_likelihoods=np.zeros(size),
            changed=np.zeros(size, bool),
        )
        #: By row, why a reading was not learned.
        self.refused: dict[int, str] = {}
        self.found: list[Placed] = []
        self._layouts: dict[tuple[str, ...], int] = {}
        self._ticks = None if batch.times is None else batch.times.view(np.int64)

    def learn(self, key: KeyModel, rows: np.ndarray) -> None:
        start, times = 0, self.results.times
        if key.watch is not None and key.zoned is None and times is not None:
            key.zoned = next(iter(self.results.zoned[rows][~np.isnat(times[rows])].tolist()), None)
        for gap in self._gaps(key, rows):
            self._sequence(key, rows[start:gap])
            key.end_sequence()
            start = gap
        self._sequence(key, rows[start:])

    def _gaps(self, key: KeyModel, rows: np.ndarray) -> list[int]:
        """The places in `rows` that come after a long silence."""
        times, max_gap = self.results.times, self._options.max_gap
        if times is None or max_gap is None or np.isnat(times[rows]).all():
            return []
        timed = np.flatnonzero(~np.isnat(times[rows]))
        ticks = times[rows[timed]].view(np.int64)
        before = np.append(ticks[0] if key.last_time is None else key.last_time, ticks[:-1])
        key.last_time = int(ticks[-1])
        # Unsigned, since two times can be further apart than a signed number holds.
        silences = (np.maximum(ticks, before) - np.minimum(ticks, before)).view(np.uint64)
        return timed[silences > max_gap * 1e9].tolist()

    def _sequence(self, key: KeyModel, rows: np.ndarray) -> None:
        """A reading with a new feature goes alone, since it changes what later records show."""
        while True:
            features, start = key.features, 0
            for place in self._with_new_features(key, rows) if len(rows) > _FEW else ():
                self._many(key, rows[start:place])
                self._one(key, int(rows[place]))
                start = place + 1
                if key.features != features:
                    break
            else:
                return self._many(key, rows[start:])
            rows = rows[start:]

    def _with_new_features(self, key: KeyModel, rows: np.ndarray) -> list[int]:
        symbols = key.family == "categorical"
        unknown = [
            self._present[name][rows]
            for name, values in self._columns.items()
            if name not in key.features
            and (key.family is None or (values.dtype == object) == symbols)
        ]
        return np.flatnonzero(np.any(unknown, axis=0)).tolist() if unknown else []

    @cached_property
    def _present(self) -> dict[str, np.ndarray]:
        return {name: has_value(values) for name, values in self._columns.items()}

    def _many(self, key: KeyModel, rows: np.ndarray) -> None:
        """Rows with no new feature. A refusal changes nothing, so halving finds its cause."""
        if len(rows) <= _FEW or key.model is None:
            for row in rows.tolist():
                self._one(key, row)
            return
        absent = np.full(len(rows), None if key.family == "categorical" else np.nan)
        known, results = self._columns, self.results
        try:
            verdicts, results.n_states[rows] = key.track_many(
                {name: known[name][rows] if name in known else absent for name in key.features},
                None if results.times is None else results.times[rows],
            )
        except ValueError:
            for half in np.array_split(rows, 2):
                self._many(key, half)
            return
        results.states[rows] = states = verdicts.state
        results.probabilities[rows, : verdicts.probabilities.shape[1]] = verdicts.probabilities
        results.anomaly_scores[rows] = verdicts.anomaly_score
        results.log_likelihoods[rows] = verdicts.log_likelihood
        results.changed[rows] = states != np.append(key.last_state, states[:-1])
        results.layout_index[rows] = self._layout(key.features)
        key.last_state = int(states[-1])
        if key.watch is not None and key.watch.found:
            self._collect(key, rows.tolist())

    def _one(self, key: KeyModel, row: int) -> None:
        reading = {name: values.item(row) for name, values in self._columns.items()}
        time = None if self._ticks is None else self._ticks.item(row)
        try:
            result = key.judge(reading, None if time == NAT else time)
        except ValueError as error:
            self.refused[row] = str(error)
            return
        results = self.results
        results.states[row] = result.state
        results.n_states[row] = n_states = len(result.probabilities)
        results.probabilities[row, :n_states] = result.probabilities
        results.anomaly_scores[row] = result.anomaly_score
        results.log_likelihoods[row] = result.log_likelihood  # NumPy makes NaN of None
        results.changed[row] = result.changed
        results.layout_index[row] = self._layout(tuple(result.reading))
        if key.watch is not None and key.watch.found:
            self._collect(key, [row])

    def _collect(self, key: KeyModel, rows: list[int]) -> None:
        """Take what the key's last readings, which came in these rows, have raised."""
        assert key.watch is not None
        name, zoned = self.results.keys[self.results.key_index[rows[0]]], bool(key.zoned)
        first = key.watch.readings - len(rows)
        for found in key.watch.found:
            row = rows[max(found.reading - first, 0)]
            self.found += [(row, one) for one in findings_of(name, found, zoned)]
        key.watch.found.clear()

    def _layout(self, features: tuple[str, ...]) -> int:
        if features not in self._layouts:
            results = self.results
            self._layouts[features] = len(results.layouts)
            results.layouts.append(features)
            for name in features - results.columns.keys():
                results.columns[name] = np.full(results.size, np.nan)
        return self._layouts[features]
