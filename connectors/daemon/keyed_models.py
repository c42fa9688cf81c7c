"""One model for each key, fed from batches in which the keys are mixed."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamhmm import HMM, Parameters

from ..core.errors import RunError
from ..core.findings import Findings
from ..core.sink import Results
from ..core.source import BadRecord, Batch, Notify
from ..events.findings import Placed, findings_of, in_order
from ..sinks.views.tally import Tally, tally_columns
from .batch_learner import BatchLearner
from .key_model import FAULTS, KeyModel, warn_of_key
from .settings import ModelOptions

MAX_KEYS = 100_000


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
        #: Held while models change. Another thread needs it for more than their `parameters`.
        self.lock = threading.Lock()

    def watch_with(self, lag: int | None) -> None:
        """Find stays and events from now on, or with None do not."""
        self.lag = lag
        for key in self.by_key.values():
            key.watch_with(lag)

    def restore(self, key: str | None, data: bytes) -> None:
        """Take a key's state from `KeyModel.dumps`. Damaged data raises `ValueError`."""
        notify = partial(self._warn, key)
        model = self.by_key[key] = KeyModel.loads(data, self.options, notify, self._on_resolve)
        model.tally = model.tally or Tally()
        if model.family == "gaussian" and self.options.for_numbers != "gaussian":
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

    def step(self, batch: Batch, check: Callable[[], None] = lambda: None) -> Learned:
        """Judge each reading and learn from it. `check` is called often, and may raise."""
        learner = BatchLearner(batch, self.options)
        results, reasons = learner.results, learner.refused
        columns = tally_columns(results, self.options.max_gap)
        names, owners = in_order_of_appearance(batch)
        known = self.by_key
        keys = [known[name] if name in known else self._admit(name, batch) for name in names]
        with self.lock:
            learned = list(learner.learn(keys, owners, check))
        for key, rows in zip(keys, learned, strict=True):
            if key is None:
                reason = f"its key is past the limit of {MAX_KEYS:,} keys"
                reasons |= dict.fromkeys(rows.tolist(), reason)
            elif key.tally is not None:
                good = rows[[row not in reasons for row in rows.tolist()]] if reasons else rows
                key.tally.add(good, columns)
        if reasons:
            results = results.take(np.delete(np.arange(batch.size), list(reasons)))
        bad = [BadRecord(batch.locate(row), reasons[row], row) for row in sorted(reasons)]
        return Learned(results, bad, learner.found)

    def finish(self) -> Findings:
        """The stays that are still open. No reading may follow."""
        placed: list[Placed] = []
        for name, key in self.by_key.items():
            if key.watch is not None and key.model is not None:
                with self.lock, suppress(*FAULTS):
                    key.watch.finish(key.model)
                found = (findings_of(name, one, bool(key.zoned)) for one in key.watch.found)
                # The last is the change that would have ended the open stay.
                placed += [(0, one) for one in chain.from_iterable(found)][:-1]
        return in_order(placed)

    def model_of(self, key: str | None) -> HMM | None:
        """Any thread may ask."""
        return self.by_key[key].model if key in self.by_key else None

    def have_learned(self) -> bool:
        return any(key.n_observations for key in self.by_key.values())

    def _warn(self, key: str | None, sentence: str) -> None:
        if not self._replaying:
            warn_of_key(self._notify, key, sentence)

    def _on_resolve(self, parameters: Parameters) -> None:
        if self._hook is not None and not self._replaying:
            self._hook(parameters)

    def _admit(self, key: str | None, batch: Batch) -> KeyModel | None:
        if len(self.by_key) >= MAX_KEYS:
            return None
        model = KeyModel(self.options, partial(self._warn, key), self._on_resolve)
        if batch.uniform and batch.columns:
            symbols = all(values.dtype == object for values in batch.columns.values())
            try:
                model.fix_features(tuple(batch.columns), symbols)
            except ValueError as error:
                raise RunError(f"{error}; choose with --columns") from None
        model.watch_with(self.lag)
        self.by_key[key], model.tally = model, Tally()
        return model


def in_order_of_appearance(batch: Batch) -> tuple[list[str | None], np.ndarray]:
    """The keys that have readings, and each reading's index into them."""
    if batch.key_index is None:
        return batch.keys[: min(batch.size, 1)], np.zeros(batch.size, np.intp)
    firsts = np.full(len(batch.keys), batch.size)
    np.minimum.at(firsts, batch.key_index, np.arange(batch.size))
    order = np.argsort(firsts, kind="stable")
    used = order[: np.count_nonzero(firsts < batch.size)].tolist()
    return [batch.keys[index] for index in used], np.argsort(order)[batch.key_index]
