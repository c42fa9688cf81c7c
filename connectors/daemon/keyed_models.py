"""One model for each key, fed from batches in which the keys are mixed."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamhmm import Parameters

from ..core.errors import RunError
from ..core.sink import Results
from ..core.source import BadRecord, Batch, Notify
from .batch_learner import BatchLearner
from .key_model import KeyModel
from .settings import ModelOptions

MAX_KEYS = 100_000


class BatchResult(NamedTuple):
    results: Results
    #: The readings that no model took, in order.
    refused: list[BadRecord]


class KeyedModels:
    """The models of a run. `step` is called from one thread at a time."""

    def __init__(
        self,
        options: ModelOptions,
        notify: Notify,
        on_resolve: Callable[[Parameters], None] | None = None,
    ) -> None:
        self.by_key: dict[str | None, KeyModel] = {}
        #: The keys that have had readings since the caller last emptied this.
        self.changed: dict[str | None, KeyModel] = {}
        self._options, self._notify, self._on_resolve = options, notify, on_resolve

    def restore(self, key: str | None, data: bytes) -> None:
        """Take a key's state from `KeyModel.dumps`. Damaged data raises `ValueError`."""
        notify = partial(self._tell, key)
        self.by_key[key] = KeyModel.loads(data, self._options, notify, self._on_resolve)

    def step(self, batch: Batch) -> BatchResult:
        """Judge each reading of a batch, and learn from it."""
        order, spans = _by_key(batch)
        learner = BatchLearner(
            batch.size,
            {name: values[order] for name, values in batch.columns.items()},
            None if batch.times is None or self._options.max_gap is None else batch.times[order],
            self._options.states,
        )
        for key, start, stop in spans:
            reason = None
            if key in self.by_key or self._admit(key, batch):
                self.changed[key] = self.by_key[key]
                try:
                    learner.step(self.by_key[key], start, stop)
                except (ArithmeticError, LookupError, RuntimeError, TypeError) as error:
                    # One key's trouble must not stop the others.
                    reason = f"its model failed ({type(error).__name__}: {error})"
            else:
                reason = f"its key is past the limit of {MAX_KEYS:,} keys"
            if reason is not None:
                learner.refused += [(row, reason) for row in range(start, stop)]

        # The learner's rows are sorted by key; from here on they are the batch's again.
        back: np.ndarray | slice
        if isinstance(order, slice):
            reasons, back = dict(learner.refused), order
        else:
            reasons = {int(order[row]): reason for row, reason in learner.refused}
            back = np.empty_like(order)
            back[order] = np.arange(batch.size)
        refused = [BadRecord(batch.locate(row), reasons[row], row) for row in sorted(reasons)]
        results = _results(batch, learner, back)
        if refused:
            results = results.take(np.delete(np.arange(batch.size), list(reasons)))
        return BatchResult(results, refused)

    def have_learned(self) -> bool:
        return any(key.n_observations for key in self.by_key.values())

    def resolve(self, most: int | None = None) -> None:
        """Re-solve the first `most` models with every reading. That can change later results."""
        for key in islice(self.by_key.values(), most):
            key.resolve()

    def _admit(self, key: str | None, batch: Batch) -> bool:
        if len(self.by_key) >= MAX_KEYS:
            return False
        model = KeyModel(self._options, partial(self._tell, key), self._on_resolve)
        if batch.uniform and batch.columns:
            symbols = all(values.dtype == object for values in batch.columns.values())
            try:
                model.fix_features(tuple(batch.columns), symbols)
            except ValueError as error:
                raise RunError(f"{error}; choose with --columns") from None
        self.by_key[key] = model
        return True

    def _tell(self, key: str | None, sentence: str) -> None:
        self._notify("warning", sentence if key is None else f"key {key}: {sentence}")


def _by_key(batch: Batch) -> tuple[np.ndarray | slice, list[tuple[str | None, int, int]]]:
    """The order that sorts a batch by key, and each key's rows in it, first come first."""
    if batch.key_index is None or len(batch.keys) == 1:
        return slice(None), [(batch.keys[0], 0, batch.size)] if batch.size else []
    # NumPy sorts 16-bit numbers by radix, in linear time.
    index = batch.key_index.astype(np.uint16) if len(batch.keys) <= 1 << 16 else batch.key_index
    order = np.argsort(index, kind="stable")
    edges = np.concatenate(([0], np.cumsum(np.bincount(index, minlength=len(batch.keys)))))
    used = np.flatnonzero(np.diff(edges))
    bounds = edges.tolist()
    used = used[np.argsort(order[edges[used]])]
    return order, [(batch.keys[i], bounds[i], bounds[i + 1]) for i in used.tolist()]


def _results(batch: Batch, learner: BatchLearner, back: np.ndarray | slice) -> Results:
    layouts: dict[tuple[str, ...], int] = {}
    layout_index = np.zeros(batch.size, np.intp)
    for start, stop, features in learner.layouts:
        if number := layouts.setdefault(features, len(layouts)):
            layout_index[start:stop] = number
    columns = dict(batch.columns)
    absent = np.full(batch.size, np.nan)
    for features in layouts:
        for name in features:
            columns.setdefault(name, absent)
    return Results(
        keys=batch.keys,
        key_index=np.zeros(batch.size, np.intp) if batch.key_index is None else batch.key_index,
        columns=columns,
        layouts=list(layouts),
        layout_index=layout_index[back],
        uniform=batch.uniform,
        times=batch.times,
        zoned=np.broadcast_to(batch.zoned, batch.size),
        partitions=batch.partitions,
        offsets=batch.offsets,
        states=learner.states[back],
        probabilities=learner.probabilities[:, : learner.n_states.max(initial=1)][back],
        n_states=learner.n_states[back],
        anomaly_scores=learner.anomaly_scores[back],
        log_likelihoods=learner.log_likelihoods[back],
        changed=learner.changed[back],
    )
