"""A model for each of many keys."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from .emissions.shared.base import Emissions
from .engine import ingest, storage, transfer
from .engine.batch import Batch
from .engine.rows import VerdictColumns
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
        self._models: dict[Hashable, HMM] = {}

    def __len__(self) -> int:
        return len(self._models)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._models)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._models

    def __getitem__(self, key: Hashable) -> HMM:
        return self._models[key]

    def __delitem__(self, key: Hashable) -> None:
        del self._models[key]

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
        storage.write_atomically(path, self._packed())

    @classmethod
    def load(cls, path: str | os.PathLike[str], on_resolve: Hook | None = None) -> Self:
        """Read a saved fleet, which goes on exactly as it would have.

        >>> Fleet().save(path := "plant.fleet")
        >>> len(Fleet.load(path))
        0
        """
        fleet = cls(on_resolve=on_resolve)
        fleet._unpack(Path(path).read_bytes(), os.fspath(path))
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
        for key, one in model._models.items():
            if one.parameters is not None:
                fleet._models[key] = fleet._model(key, transfer.template(one._stream, bool(frozen)))
        return fleet

    def __getstate__(self) -> tuple[Hook | None, bytes, dict[Hashable, bytes]]:
        packed = {key: storage.pack(model._stream) for key, model in self._models.items()}
        return self._on_resolve, storage.pack(self._blank), packed

    def __setstate__(self, state: tuple[Hook | None, bytes, dict[Hashable, bytes]]) -> None:
        self._on_resolve, self._blank = state[0], storage.unpack(state[1])
        self._models = {k: self._model(k, storage.unpack(data)) for k, data in state[2].items()}

    def _packed(self) -> bytes:
        return storage.pack_fleet(self._blank, {k: one._stream for k, one in self._models.items()})

    def _unpack(self, data: bytes, source: str) -> None:
        self._blank, streams = storage.unpack_fleet(data, source)
        self._models = {key: self._model(key, stream) for key, stream in streams.items()}

    def _model(self, key: Hashable, stream: Stream | None = None) -> HMM:
        if key != key:
            raise ValueError("a key cannot be NaN")
        if stream is None and self._blank.frozen and self._blank.estimate is None:
            raise ValueError(f"this frozen fleet has no model for the key {key!r}")
        stream = stream or transfer.begin(self._blank)
        hook = self._on_resolve and partial(self._on_resolve, key)
        return notifying(HMM._of(stream, hook), partial(_warn, key))

    def _one(self, key: Hashable, method: Callable[[HMM, Any], Any], x: Any) -> Any:
        if key in self._models:
            return method(self._models[key], x)
        result = method(model := self._model(key), x)
        self._models[key] = model
        return result

    def _many(self, keys: Any, X: Any, times: Any, judging: bool) -> VerdictColumns:
        table, known = columns_of_many(X), self._models
        if isinstance(keys, str | bytes) or not hasattr(keys, "__iter__"):
            raise ValueError(f"expected a key for each reading, not {keys!r}")
        keys = keys.tolist() if hasattr(keys, "tolist") else list(keys)
        if len(keys) != table.size:
            raise ValueError(f"there are {len(keys)} keys for {table.size} readings")
        numbers: dict[Hashable, int] = {}
        owners = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)
        models = [known[key] if key in known else self._model(key) for key in numbers]
        hours = hours_of(times, table.size)
        batch = Batch([model._stream for model in models], table, owners, hours)
        for k in batch.others:
            ingest.check(models[k]._stream, table.take(batch.rest_of(k)))
        if batch.others or self._blank.estimate:
            known.update(zip(numbers, models, strict=True))

        most = self._blank.options.n_states or MOST_CHOSEN
        verdicts, stepped = VerdictColumns.unfitted(table.size * judging, most), []

        def step(k: int) -> bool:
            stepped.append(k)
            models[k]._step()
            return True

        for k in (left := batch.feed(step, verdicts)):
            places, parts = batch.rest_of(k), list[Part]()
            stream, taken = models[k]._stream, table.take(places)
            own = None if hours is None else hours[places]
            ingest.feed(stream, taken, models[k]._step, parts if judging else None, own)
            verdicts.put(places, parts)
        _tell([models[k] for k in dict.fromkeys(stepped + left)])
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
    warnings.warn(f"key {key!r}: {notice}", stacklevel=6)


# What the connectors need, which keep more for each key than its model.


def batch_of(
    models: list[HMM | None], columns: dict[Any, np.ndarray], owners: np.ndarray, times: Any
) -> Batch:
    """A model that is None is left to the caller."""
    streams = [None if model is None else model._stream for model in models]
    return Batch(streams, Columns(columns, len(owners), True), owners, hours_of(times, len(owners)))


def take_step(model: HMM) -> None:
    """For `Batch.feed`."""
    model._step()
    model._tell()
