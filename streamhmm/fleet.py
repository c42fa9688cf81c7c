"""A model for each of many keys."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from .emissions.shared.base import Emissions
from .engine import ingest, storage, transfer
from .engine.batching.batch import Batch
from .engine.batching.feed import VerdictColumns
from .engine.batching.table import Table
from .engine.stream import Stream
from .input.columns import Columns, columns_of_many
from .input.times import hours_of
from .limits import MOST_CHOSEN
from .model import HMM, notifying
from .parameters import Parameters
from .verdicts import Part, Verdict, Verdicts

Hook = Callable[[Hashable, Parameters], object]


class Fleet:
    """A model for each key, such as a sensor's name, fed from readings in any mix of keys.

    A key's results are those of a lone `HMM` with the same arguments. A batch costs far less than
    it would in a dict of models, since one compiled call takes all its keys. `len`, `in`,
    iteration and `del` work as for a dict, and `fleet[key]` is that key's own `HMM`, not a copy.

    A bad value raises `ValueError`, and nothing of that call is learned, by any key.

    Parameters
    ----------
    n_states, emissions, refine, half_life, resolve_every, seed
        As for `HMM`.
    on_resolve
        Called with a key and its new `Parameters` after each re-solve.

    Examples
    --------
    >>> fleet = Fleet()
    >>> for minute in range(200):
    ...     on = minute // 10 % 2
    ...     verdicts = fleet.track_many(["fridge", "pump"], {"watts": [60 * on, 900 - 900 * on]})
    >>> verdicts.state, fleet["pump"].parameters.emissions.means.ravel().round()
    (array([1, 0]), array([  0., 900.]))
    """

    def __init__(
        self,
        n_states: int | None = None,
        emissions: Emissions | None = None,
        *,
        refine: bool = True,
        half_life: float | None = None,
        resolve_every: int | None = None,
        on_resolve: Hook | None = None,
        seed: int = 0,
    ) -> None:
        options: Any = {"half_life": half_life, "resolve_every": resolve_every, "seed": seed}
        checked = HMM(n_states, emissions, refine=refine, on_resolve=on_resolve, **options)  # type: ignore[arg-type]
        self._blank, self._on_resolve = checked._stream, on_resolve
        self._hold({})

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._slots)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def __getitem__(self, key: Hashable) -> HMM:
        if (view := self._views.get(slot := self._slots[key])) is None:
            view = self._views[slot] = HMM.__new__(HMM)
            vars(view).update(vars(self._at(slot)))
        return view

    def __delitem__(self, key: Hashable) -> None:
        self._table.remove(slot := self._slots.pop(key))
        del self._models[slot]
        self._views.pop(slot, None)

    def learn_one(self, key: Hashable, x: Any, *, time: Any = None) -> None:
        """Learn from a key's next reading.

        >>> Fleet().learn_one("pump", {"flow": 2.5})
        """
        self._one(key, partial(HMM.learn_one, time=time), x)

    def track_one(self, key: Hashable, x: Any, *, time: Any = None) -> Verdict:
        """Judge a key's next reading, then learn from it.

        >>> Fleet().track_one("pump", {"flow": 2.5}).state
        0
        """
        return self._one(key, partial(HMM.track_one, time=time), x)

    def learn_many(self, keys: Iterable[Hashable], X: Any, *, times: Any = None) -> None:
        """Learn from readings as `HMM.learn_many` takes them, with a key for each.

        >>> Fleet().learn_many(["pump", "fan", "pump"], [2.5, 0.4, 2.6])
        """
        self._many(keys, X, times, False)

    def track_many(self, keys: Iterable[Hashable], X: Any, *, times: Any = None) -> Verdicts:
        """As `track_one` for each reading in turn. The verdicts are in the readings' order.

        >>> Fleet().track_many(["pump", "fan", "pump"], [2.5, 0.4, 2.6]).state
        array([0, 0, 0])
        """
        state, probabilities, log_likelihood, scores, sizes = self._many(keys, X, times, True)
        return Verdicts(state, probabilities[:, : sizes.max(initial=1)], log_likelihood, scores)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every key's learning state, atomically.

        >>> Fleet().save("plant.fleet")
        """
        storage.write_atomically(path, storage.pack_fleet(self._blank, self._streams()))

    @classmethod
    def load(cls, path: str | os.PathLike[str], on_resolve: Hook | None = None) -> Self:
        """Read a saved fleet, which goes on exactly as it would have.

        >>> Fleet().save(path := "plant.fleet")
        >>> len(Fleet.load(path))
        0
        """
        fleet = cls(on_resolve=on_resolve)
        fleet._blank, streams = storage.unpack_fleet(Path(path).read_bytes(), os.fspath(path))
        fleet._hold(streams)
        return fleet

    @classmethod
    def from_model(
        cls, model: "HMM | Fleet", *, frozen: bool = False, on_resolve: Hook | None = None
    ) -> Self:
        """A fleet whose keys start as by `HMM.from_model`: all from one model, or from their own.

        A key that a given fleet has not fitted starts from nothing, or if `frozen` is refused.

        >>> pump = HMM()
        >>> pump.learn_many(([20.0] * 10 + [30.0] * 10) * 10)
        >>> Fleet.from_model(pump).track_many(["north", "south"], [30.0, 20.0]).state
        array([1, 0])
        """
        fleet = cls(on_resolve=on_resolve)
        if not isinstance(model, Fleet):
            fleet._blank = HMM.from_model(model, frozen=frozen)._stream
            return fleet
        fleet._blank = Stream.of(model._blank.options, model._blank.family)
        fleet._blank.frozen = bool(frozen)
        for key, stream in model._streams().items():
            if stream.estimate is not None:
                fleet._add(key, transfer.template(stream, bool(frozen)))
        return fleet

    def __getstate__(self) -> tuple[Hook | None, bytes, dict[Hashable, bytes]]:
        packed = {key: storage.pack(stream) for key, stream in self._streams().items()}
        return self._on_resolve, storage.pack(self._blank), packed

    def __setstate__(self, state: tuple[Hook | None, bytes, dict[Hashable, bytes]]) -> None:
        self._on_resolve, self._blank = state[0], storage.unpack(state[1])
        self._hold({key: storage.unpack(data) for key, data in state[2].items()})

    def _hold(self, streams: dict[Hashable, Stream]) -> None:
        self._table = Table()
        self._slots: dict[Hashable, int] = {}
        self._models: dict[int, HMM] = {}
        #: The models that the user holds. They are recalled before any of the user's code runs.
        self._views: WeakValueDictionary[int, HMM] = WeakValueDictionary()
        for key, stream in streams.items():
            self._add(key, stream)

    def _streams(self) -> dict[Hashable, Stream]:
        return {key: self._at(slot)._stream for key, slot in self._slots.items()}

    def _add(self, key: Hashable, stream: Stream | None = None) -> int:
        if key != key:
            raise ValueError("a key cannot be NaN")
        if stream is None and self._blank.frozen and self._blank.estimate is None:
            raise ValueError(f"this frozen fleet has no model for the key {key!r}")
        stream = stream or transfer.begin(self._blank)
        hook = self._on_resolve and partial(self._on_resolve, key)
        self._slots[key] = slot = self._table.add(stream)
        self._models[slot] = notifying(HMM._of(stream, hook), partial(_warn, key))
        return slot

    def _at(self, slot: int) -> HMM:
        """A key's model, for Python to use."""
        self._table.recall_one(slot)
        return self._models[slot]

    @contextmanager
    def _admitting(self, keys: Iterable[Hashable]) -> Iterator[None]:
        """Add the keys that are new. If anything fails, drop those that have learned nothing."""
        new = [key for key in keys if key not in self._slots]
        try:
            for key in new:
                self._add(key)
            yield
        except BaseException:
            for key in new:
                if key in self._slots and not self._at(self._slots[key])._stream.position:
                    del self[key]
            raise

    def _one(self, key: Hashable, method: Callable[[HMM, Any], Any], x: Any) -> Any:
        if key in self._slots:
            return method(self._at(self._slots[key]), x)
        with self._admitting([key]):
            return self._one(key, method, x)

    def _many(self, keys: Any, X: Any, times: Any, judging: bool) -> VerdictColumns:
        columns = columns_of_many(X)
        if isinstance(keys, str | bytes) or not hasattr(keys, "__iter__"):
            raise ValueError(f"expected a key for each reading, not {keys!r}")
        keys = keys.tolist() if hasattr(keys, "tolist") else list(keys)
        if len(keys) != columns.size:
            raise ValueError(f"there are {len(keys)} keys for {columns.size} readings")
        hours = hours_of(times, columns.size)
        try:
            found = np.fromiter(map(self._slots.__getitem__, keys), np.intp, len(keys))
        except KeyError:
            found = None
        if found is None:
            with self._admitting(dict.fromkeys(keys)):
                return self._many(keys, X, times, judging)
        try:
            return self._feed(*self._table.distinct(found), columns, hours, judging)
        except (KeyboardInterrupt, SystemExit):
            # The kernel may have filled many windows, which would take no more readings.
            for model in map(self._at, np.unique(found).tolist()):
                if model._stream.window.size == model._stream.due:
                    model._step()
            raise
        finally:
            self._recall_views()

    def _recall_views(self) -> None:
        if self._views:
            self._table.recall(np.array(list(self._views), np.intp))

    def _feed(
        self, slots: np.ndarray, owners: np.ndarray, columns: Columns, hours: Any, judging: bool
    ) -> VerdictColumns:
        batch = Batch(self._table, slots, columns, owners, hours)
        for k in batch.others:
            ingest.check(self._table.streams[slots[k]], columns.take(batch.rest_of(k)))
        most = self._blank.options.n_states or MOST_CHOSEN
        verdicts, used = VerdictColumns.unfitted(columns.size * judging, most), dict[int, HMM]()

        def step(k: int) -> bool:
            used[k] = self._models[slots.item(k)]
            if self._on_resolve:
                self._recall_views()
            used[k]._step()
            return True

        for k in batch.feed(step, verdicts):
            places, parts, used[k] = batch.rest_of(k), list[Part](), self._at(slots.item(k))
            taken, own = columns.take(places), None if hours is None else hours[places]
            ingest.feed(used[k]._stream, taken, used[k]._step, parts if judging else None, own)
            verdicts.put(places, parts)
        _tell(list(used.values()))
        return verdicts


def _tell(models: list[HMM]) -> None:
    """Pass on every model's notices, and then the first error of the hook."""
    errors = []
    for model in models:
        try:
            model._tell()
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _warn(key: Hashable, notice: str) -> None:
    warnings.warn(f"key {key!r}: {notice}", stacklevel=7)


# What the connectors need, which keep more for each key than its model.


@contextmanager
def batch_of(
    models: list[HMM | None], columns: dict[Any, np.ndarray], owners: np.ndarray, times: Any
) -> Iterator[Batch]:
    """A model that is None is left to the caller. Only `step` may use the others meanwhile."""
    table, size = Table([None if one is None else one._stream for one in models]), len(owners)
    slots = np.array([-1 if model is None else k for k, model in enumerate(models)], np.intp)
    try:
        yield Batch(table, slots, Columns(columns, size, True), owners, hours_of(times, size))
    finally:
        table.recall()


def take_step(model: HMM) -> None:
    """For `Batch.feed`."""
    model._step()
    model._tell()
