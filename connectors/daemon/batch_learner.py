"""`KeyModel.step` for many readings at once: the same verdicts, a column at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from streamhmm.engine.batching.feed import VerdictColumns
from streamhmm.fleet import batch_of, take_step
from streamhmm.interruption import poll
from streamhmm.limits import MOST_CHOSEN

from ..core.sink import ALERT, Results
from ..core.source import Batch
from ..decode.values.time_columns import NAT
from ..events.findings import Placed, findings_of
from ..sinks.column_text import has_value
from .key_model import FAULTS, KeyModel
from .settings import ModelOptions

#: Up to this many readings, single steps cost less than setting up a call on columns.
_FEW = 3


class BatchLearner:
    """Gives a batch's readings to the models, and fills in `results`."""

    def __init__(self, batch: Batch, options: ModelOptions) -> None:
        self._options, states = options, options.states
        size, self._columns = batch.size, batch.columns
        self._verdicts = verdicts = VerdictColumns.unfitted(size, states or MOST_CHOSEN)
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
            states=verdicts.state,
            probabilities=verdicts.probabilities,
            n_states=verdicts.n_states,
            anomaly_scores=verdicts.anomaly_score,
            log_likelihoods=verdicts.log_likelihood,
            changed=np.zeros(size, bool),
        )
        #: By row, why a reading was not learned.
        self.refused: dict[int, str] = {}
        self.found: list[Placed] = []
        self._layouts: dict[tuple[str, ...], int] = {}
        self._ticks = None if batch.times is None else batch.times.view(np.int64)

    def learn(self, keys: list[KeyModel | None], owners: np.ndarray) -> Iterator[np.ndarray]:
        """`owners` has each reading's index into `keys`, where None takes none.

        All keys that can go through the fleet's kernel do, and the rest go one by one. Returns the
        rows of each key.
        """
        opened = self._open(keys, owners)
        models = [None if key is None else key.model for key in keys]
        for k in self._with_gaps(keys, owners):
            models[k] = None
        watched: list[tuple[int, Any]] = [
            (k, key) for k, key in enumerate(keys) if key and key.watch
        ]
        failed: dict[int, str] = {}

        def guarded(k: int, work: Callable[..., None], *arguments: Any) -> bool:
            poll()
            try:
                work(*arguments)
            except FAULTS as error:
                failed[k] = _fault(error)
            return k not in failed

        def catch_up(k: int, key: Any, stepping: bool) -> None:
            rows, told[k] = places[told[k] : (end := batch.spans.item(0, k))], end
            if key.watch is not None and len(rows):
                ticks = None if self._ticks is None else self._ticks[rows]
                key.watch.take(key.model, self.results.anomaly_scores[rows], ticks)
            if stepping:
                take_step(key.model)
            if key.watch is not None and len(rows):
                key.watch.keep_up(key.model)
                if key.watch.found:
                    self._collect(key, rows.tolist())

        for k, key in watched:
            if key.model is not None and key.watch.is_behind(key.model):
                guarded(k, key.watch.keep_up, key.model)
        with batch_of(models, self._columns, owners, self.results.times) as batch:
            places, (firsts, ends) = batch.places, batch.spans.tolist()
            told = list(firsts)
            for k, key in watched:
                if key.zoned is None and self._ticks is not None:
                    rows = places[firsts[k] : ends[k]]
                    zones = self.results.zoned[rows][self._ticks[rows] != NAT]
                    key.zoned = next(iter(zones.tolist()), None)
            left = batch.feed(lambda k: guarded(k, catch_up, k, keys[k], True), self._verdicts)
        if watched:
            alerted = set(owners[self.results.anomaly_scores >= ALERT].tolist())
            ticks = np.full(len(places), NAT) if self._ticks is None else self._ticks[places]
            data, taken = ticks.tobytes(), batch.spans[0].tolist()
        for k, key in watched:
            if k in alerted:
                guarded(k, catch_up, k, key, False)
            elif (first := told[k]) < (end := taken[k]):
                try:  # As `guarded`, which would take as long as this does.
                    key.watch.take_calm(key.model, data[8 * first : 8 * end])
                except FAULTS as error:
                    failed[k] = _fault(error)
                if key.watch.found:
                    self._collect(key, places[first:end].tolist())
        for k in opened.keys() & left:
            if batch.spans[0, k] == firsts[k]:
                opened[k].close()
        self._complete(keys, places, np.array(firsts), batch.spans[0])
        for k in left:
            if keys[k] is not None and k not in failed:
                guarded(k, self._alone, keys[k], batch.rest_of(k))
        for k, reason in failed.items():
            self.refused |= dict.fromkeys(places[firsts[k] : ends[k]].tolist(), reason)
        return (places[first:end] for first, end in zip(firsts, ends, strict=True))

    def _open(self, keys: list[KeyModel | None], owners: np.ndarray) -> dict[int, KeyModel]:
        """Make the models of the new keys whose first reading has a number in every column."""
        new = {k: key for k, key in enumerate(keys) if key is not None and key.model is None}
        if len(new) < 2 or {one.dtype.kind for one in self._columns.values()} != {"f"}:
            return {}
        firsts = np.full(len(keys), len(owners) - 1)
        np.minimum.at(firsts, owners, np.arange(len(owners)))
        complete = np.all([one[firsts] for one in self._present.values()], axis=0).tolist()
        features = tuple(sorted(self._columns))
        return {k: key for k, key in new.items() if complete[k] and key.open(features)}

    def _with_gaps(self, keys: list[KeyModel | None], owners: np.ndarray) -> list[int]:
        """The keys whose sequences may end in this batch."""
        if self._ticks is None or self._options.max_gap is None:
            return []
        order = np.argsort(owners, kind="stable")
        ticks, starts = self._ticks[order], np.flatnonzero(np.diff(owners[order], prepend=-1))
        before = np.roll(ticks, 1)
        before[starts] = [
            NAT if not key or key.last_time is None else key.last_time for key in keys
        ]
        gaps = (_apart(ticks, before) > self._options.max_gap * 1e9) | (ticks == NAT)
        return np.unique(owners[order[gaps]]).tolist()

    def _complete(
        self, keys: list[Any], places: np.ndarray, firsts: np.ndarray, ends: np.ndarray
    ) -> None:
        """Fill in the rest of the results, for the readings that the kernel has taken."""
        results, had = self.results, np.flatnonzero(ends > firsts)
        if not len(had):
            return
        keys, firsts, lasts = [keys[k] for k in had.tolist()], firsts[had], places[ends[had] - 1]
        # The other readings get their own later.
        states = results.states[places]
        before = np.roll(states, 1)
        before[firsts] = [key.last_state for key in keys]
        results.changed[places] = states != before
        np.maximum(results.n_states, self._options.states or 1, out=results.n_states)
        layouts = {features: self._layout(features) for features in {key.features for key in keys}}
        counts = np.diff(firsts, append=len(places))
        own = [layouts[key.features] for key in keys]
        results.layout_index[places[firsts[0] :]] = np.repeat(own, counts)
        for key, state in zip(keys, results.states[lasts].tolist(), strict=True):
            key.last_state = state
        if self._ticks is not None and self._options.max_gap is not None:
            for key, tick in zip(keys, self._ticks[lasts].tolist(), strict=True):
                key.last_time = tick

    def _alone(self, key: KeyModel, rows: np.ndarray) -> None:
        start = 0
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
        return timed[_apart(ticks, before) > max_gap * 1e9].tolist()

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
        at = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        try:
            verdicts, results.n_states[at] = key.track_many(
                {name: known[name][at] if name in known else absent for name in key.features},
                None if results.times is None else results.times[at],
            )
        except ValueError:
            for half in np.array_split(rows, 2):
                self._many(key, half)
            return
        results.states[at] = states = verdicts.state
        results.probabilities[at, : verdicts.probabilities.shape[1]] = verdicts.probabilities
        results.anomaly_scores[at] = verdicts.anomaly_score
        results.log_likelihoods[at] = verdicts.log_likelihood
        results.changed[at] = states != np.append(key.last_state, states[:-1])
        results.layout_index[at] = self._layout(key.features)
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
            for one in findings_of(name, found, zoned):
                self.found.append((row, one))
        key.watch.found.clear()

    def _layout(self, features: tuple[str, ...]) -> int:
        if features not in self._layouts:
            results = self.results
            self._layouts[features] = len(results.layouts)
            results.layouts.append(features)
            for name in features - results.columns.keys():
                results.columns[name] = np.full(results.size, np.nan)
        return self._layouts[features]


def _fault(error: Exception) -> str:
    return f"its model failed ({type(error).__name__}: {error})"


def _apart(ticks: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Unsigned, since two times can be further apart than a signed number holds."""
    return (np.maximum(ticks, others) - np.minimum(ticks, others)).view(np.uint64)
