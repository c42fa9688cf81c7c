"""One model for each key, fed from batches in which the keys are mixed."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamhmm import HMM, Parameters

from ..core.errors import RunError
from ..core.findings import Event, Findings, Stay, name_of
from ..core.sink import Results
from ..core.source import BadRecord, Batch, Notify
from ..events.findings import Placed, findings_of, in_order
from ..sinks.views.tally import Tally, add_all
from .batch_learner import BatchLearner
from .forgotten import Forgotten
from .key_model import FAULTS, KeyModel, warn_of_key
from .model_files import Start, Starts
from .settings import ModelOptions

MAX_KEYS = 1_000_000


class Learned(NamedTuple):
    results: Results
    #: The readings that no model took.
    refused: list[BadRecord]
    found: list[Placed]


class KeyedModels:
    """The models of a run. `step` is called from one thread at a time."""

    def __init__(
        self,
        options: ModelOptions,
        notify: Notify,
        on_resolve: Callable[[Parameters], None] | None = None,
    ) -> None:
        self.by_key: dict[str | None, KeyModel] = {}
        self.options, self._notify, self._hook = options, notify, on_resolve
        self._replaying = False
        self.lag: int | None = None
        #: What new keys begin with.
        self.starts: Starts | None = None
        #: The keys of their fleet that have been forgotten.
        self.dropped: set[str | None] = set()
        self.forgotten = Forgotten()
        self._named = False
        #: Held while models change. Another thread needs it for more than their `parameters`.
        self.lock = threading.Lock()

    @property
    def named(self) -> bool:
        """Whether any state of the run has a name, or may get one."""
        return self._named or (self.starts is not None and self.starts.named)

    def watch_with(self, lag: int | None) -> None:
        """Find stays and events from now on, or with None do not."""
        self.lag = lag
        for key in self.by_key.values():
            key.watch_with(lag)

    def take(self, key: str | None, model: KeyModel) -> None:
        self.by_key[key] = model
        self._named = self._named or bool(model.names)

    def restore(self, key: str | None, data: bytes) -> None:
        """Take a key's state from `KeyModel.dumps`. Damaged data raises `ValueError`."""
        notify = partial(self._warn, key)
        model = KeyModel.loads(data, self.options, notify, self._on_resolve, self._start(key))
        model.tally = model.tally or Tally()
        self.take(key, model)
        if model.family == "gaussian" != self.options.for_numbers and self.starts is None:
            # New keys are to be like the rest, in a checkpoint from when that was the default.
            self.options = replace(self.options, for_numbers="gaussian")
            for other in self.by_key.values():
                other.options = self.options

    def replay(self, batch: Batch, options: ModelOptions, lag: int | None) -> None:
        """Learn readings again, under the options that they first had, and tell nobody."""
        if not batch.size:
            return
        present = self.options, self.lag
        self.options, self.lag, self._replaying = options, lag, True
        for key in self.by_key.keys() & batch.keys:
            self.by_key[key].watch_with(lag)
        try:
            self.step(batch)
        finally:
            (self.options, self.lag), self._replaying = present, False

    def step(self, batch: Batch) -> Learned:
        """Judge each reading and learn from it."""
        ended = self.forget(batch.forgotten)
        learner = BatchLearner(batch, self.options)
        results, reasons = learner.results, learner.refused
        names, owners = in_order_of_appearance(batch)
        known = self.by_key
        keys = [known[name] if name in known else self._admit(name, batch) for name in names]
        with self.lock:
            learned = learner.learn(keys, owners)
        if None in keys:
            why = list(map(self._why_not, names))
            reasons |= {r: why[k] or "" for r, k in enumerate(owners.tolist()) if keys[k] is None}
        _tally(keys, owners, results, list(reasons), self.options.max_gap)
        if self.named:
            results = _with_names(results, keys, owners, list(learned), reasons)
        if reasons:
            results = results.take(np.delete(np.arange(batch.size), list(reasons)))
        bad = [BadRecord(batch.locate(row), reasons[row], row) for row in sorted(reasons)]
        return Learned(results, bad, ended + learner.found)

    def forget(self, names: list[str | None]) -> list[Placed]:
        """Drop these keys, and give the stays that were still open."""
        for key in filter(None, map(self.by_key.get, names)):
            self.forgotten.add(key)
        ended = [(-1, one) for one in self._last_stays(names)]
        for name in names:
            self.by_key.pop(name, None)
            if self.starts is not None and self.starts.of_a_fleet and self.starts.get(name):
                self.dropped.add(name)
        return ended

    def finish(self) -> Findings:
        """The stays that are still open. No reading may follow."""
        return in_order((0, one) for one in self._last_stays(self.by_key))

    def _last_stays(self, names: Iterable[str | None]) -> Iterator[Stay | Event]:
        for name in names:
            if (key := self.by_key.get(name)) and key.watch is not None and key.model is not None:
                with self.lock, suppress(*FAULTS):
                    key.watch.finish(key.model)
                found = (findings_of(name, one, bool(key.zoned)) for one in key.watch.found)
                # The last is the change that would have ended the open stay.
                yield from list(chain.from_iterable(found))[:-1]

    def vet(self, batch: Batch) -> None:
        """Raise now if this first batch's columns would end the run."""
        names, owners = in_order_of_appearance(batch)
        for name in names[:1]:
            if name in self.by_key or (key := self._admit(name, batch)) is None:
                return
            del self.by_key[name]
            if key.start is not None and not self.by_key:
                own = owners == 0 if self.starts and self.starts.of_a_fleet else slice(None)
                try:
                    key.start.vet({column: values[own] for column, values in batch.columns.items()})
                except ValueError as error:
                    raise RunError(str(error)) from None

    def model_of(self, key: str | None) -> HMM | None:
        """Any thread may ask."""
        return found.model if (found := self.by_key.get(key)) else None

    def have_learned(self) -> bool:
        return any(key.n_observations for key in self.by_key.values())

    def _warn(self, key: str | None, sentence: str) -> None:
        if not self._replaying:
            warn_of_key(self._notify, key, sentence)

    def _on_resolve(self, parameters: Parameters) -> None:
        if self._hook is not None and not self._replaying:
            self._hook(parameters)

    def _start(self, key: str | None) -> Start | None:
        return None if self.starts is None else self.starts.get(key)

    def _why_not(self, key: str | None) -> str | None:
        if self.starts is not None and (refusal := self.starts.refusal(key)):
            return refusal
        if len(self.by_key) >= MAX_KEYS:
            return f"its key is past the limit of {MAX_KEYS:,} keys"
        return None

    def _admit(self, key: str | None, batch: Batch) -> KeyModel | None:
        if self._why_not(key):
            return None
        model = KeyModel(self.options, partial(self._warn, key), self._on_resolve, self._start(key))
        if batch.uniform and batch.columns:
            symbols = all(values.dtype == object for values in batch.columns.values())
            try:
                model.fix_features(tuple(batch.columns), symbols)
            except ValueError as error:
                advice = "" if model.start else "; choose with --columns"
                raise RunError(f"{error}{advice}") from None
        if self.starts is not None and not self._replaying:
            self.starts.warn_if_lacking(key, self._notify)
        model.watch_with(self.lag)
        self.by_key[key], model.tally = model, Tally()
        return model


def _tally(
    keys: list[Any], owners: np.ndarray, results: Results, refused: list[int], max_gap: float | None
) -> None:
    owners = owners.astype(np.min_scalar_type(len(keys)))
    owners[refused] = len(keys)
    counts = np.bincount(owners, minlength=len(keys))[: len(keys)]
    ends, taken = counts.cumsum(), [k for k, key in enumerate(keys) if key and key.tally]
    tallies, spans = [keys[k].tally for k in taken], np.array([ends - counts, ends])
    add_all(tallies, owners.argsort(kind="stable"), spans[:, taken], results, max_gap)


def _with_names(
    results: Results,
    keys: list[KeyModel | None],
    owners: np.ndarray,
    rows: list[np.ndarray],
    refused: dict[int, str],
) -> Results:
    """Each state gets the name that it had when its reading was judged."""
    sets: dict[tuple[str | None, ...], int] = {}
    used = np.array([sets.setdefault(key.names if key else (), len(sets)) for key in keys], np.intp)
    used = used[owners]
    for key, own in zip(keys, rows, strict=True):
        if key and key.model and (stream := key.model._stream).renamed:
            # The last of the readings that it took is at the end of its stream.
            own = own[[row not in refused for row in own.tolist()]]
            while stream.renamed:
                position, before = stream.renamed.pop()
                judged = max(len(own) - (stream.position - position), 0)
                used[own[:judged]] = sets.setdefault(before, len(sets))
    places: dict[str | None, int] = {None: 0}
    table = np.full((len(sets), results.probabilities.shape[1]), -1)
    for row, names in zip(table, sets, strict=True):
        for state in range(len(row) if names else 0):
            row[state] = places.setdefault(name_of(names, state), len(places))
    return replace(results, names=tuple(places), name_index=table[used, results.states])


def in_order_of_appearance(batch: Batch) -> tuple[list[str | None], np.ndarray]:
    """The keys that have readings, and each reading's index into them."""
    if batch.key_index is None:
        return batch.keys[: min(batch.size, 1)], np.zeros(batch.size, np.intp)
    firsts = np.full(len(batch.keys), batch.size)
    np.minimum.at(firsts, batch.key_index, np.arange(batch.size))
    order = np.argsort(firsts, kind="stable")
    used = order[: np.count_nonzero(firsts < batch.size)].tolist()
    return [batch.keys[index] for index in used], np.argsort(order)[batch.key_index]
