"""What a checkpoint stores of the models: a snapshot of each, and the readings since.

A warm model is thousands of times the size of a reading. So a save writes the new readings, and
snapshots of only a few keys, in turn. A run that resumes learns each key's later readings again.
"""

import time
import zlib
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from ..core.errors import RunError
from ..core.source import Batch
from .checkpoint import CheckpointReader
from .keyed_models import KeyedModels, in_order_of_appearance
from .model_files import Starts
from .settings import ModelOptions

#: Each value that is logged pays for this many bytes of snapshots, so a warm key of one feature is
#: stored once in about 1,500 readings. More writes more; less makes a restart slower.
_BYTES_PER_VALUE = 44
#: A snapshot is charged at least this, since a small one takes nearly as long to make.
_LEAST_BYTES = 64_000


class Changes(NamedTuple):
    snapshots: Iterable[tuple[str | None, bytes]]
    #: Keys whose readings are logged from this save on.
    logged: list[str | None]
    #: After the snapshots: gives the readings of the other keys, or no bytes if there are none.
    entry: Callable[[], bytes]
    #: Keys of which all that was stored before is void.
    gone: list[str | None]


class Journal:
    def __init__(self, models: KeyedModels, logged: Iterable[str | None] = ()) -> None:
        self._models = models
        #: The keys with readings since their snapshots, the longest waiting first.
        self._behind = dict.fromkeys(logged)
        self._batches: list[Batch] = []
        #: The keys that were forgotten since the last save, and before which of those batches.
        self._gone: dict[str | None, int] = {}
        # Or else a run that is always killed early would never shorten the log.
        self._credit = _LEAST_BYTES if self._behind else 0

    @property
    def is_behind(self) -> bool:
        return bool(self._behind)

    def add(self, batch: Batch) -> None:
        """Hear of a batch that the models have had."""
        for key in batch.forgotten:
            self._behind.pop(key, None)
            self._gone[key] = len(self._batches)
        if batch.size:
            self._batches.append(batch)

    def changes(self, spare_seconds: float = 0.0, at_rest: bool = True) -> Changes:
        """What to store now. `spare_seconds` go on further snapshots.

        Unless they are `at_rest`, the models have had readings that must not be stored.
        """
        models, behind, batches, gone = self._models, self._behind, self._batches, self._gone
        new = dict.fromkeys(
            key
            for place, batch in enumerate(batches)
            for key in in_order_of_appearance(batch)[0]
            if key not in behind and key in models.by_key and gone.get(key, 0) <= place
        )
        behind.update(new)
        self._credit += _BYTES_PER_VALUE * sum(one.size * len(one.columns) for one in batches)
        self._batches, self._gone = [], {}

        def snapshots() -> Iterator[tuple[str | None, bytes]]:
            deadline = time.monotonic() + spare_seconds
            for key in list(behind) if at_rest else ():
                if self._credit < _LEAST_BYTES and time.monotonic() >= deadline:
                    return
                del behind[key]
                yield key, (data := models.by_key[key].dumps())
                self._credit -= max(len(data), _LEAST_BYTES)
            self._credit = min(self._credit, 0)

        def counts(place: int, key: str | None) -> bool:
            return key in behind and gone.get(key, 0) <= place

        def entry() -> bytes:
            parts = [_of_keys(batch, partial(counts, place)) for place, batch in enumerate(batches)]
            return _packed([part for part in parts if part.size], models.options, models.lag)

        return Changes(snapshots(), list(new), entry, list(gone))


def restore(
    checkpoint: CheckpointReader, models: KeyedModels, only: Container[str | None] | None = None
) -> dict[str | None, ValueError]:
    """Load `only` some keys, or all. Returns those that cannot be read, with the causes."""
    models.starts = models.starts or stored_starts(checkpoint)
    keys, damaged, logged = [], {}, checkpoint.logged()
    for key, data in checkpoint.models():
        if only is not None and key not in only:
            continue
        try:
            if data or key not in logged:
                models.restore(key, data)
            keys.append(key)
        except ValueError as error:
            damaged[key] = error
    since = {key: logged[key] for key in keys if key in logged}
    for number, data in checkpoint.log() if since else ():
        if zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
            raise RunError(f"the checkpoint {checkpoint.path} is damaged")
        batches, options, lag = _unpacked(data[4:])
        for batch in batches:
            part = _of_keys(batch, lambda key, now=number: since.get(key, now + 1) <= now)  # type: ignore[misc]
            models.replay(part, options, lag)
    for key in keys:  # Back into their order of appearance.
        if key in models.by_key:
            models.by_key[key] = models.by_key.pop(key)
    return damaged


def stored_starts(checkpoint: CheckpointReader) -> Starts | None:
    try:
        return Starts.loads(data) if (data := checkpoint.starts()) else None
    except ValueError as error:
        raise RunError(f"the checkpoint {checkpoint.path} cannot be read: {error}") from None


def _of_keys(batch: Batch, wanted: Callable[[str | None], bool]) -> Batch:
    """What the models need of these keys' readings."""
    index = np.zeros(batch.size, int) if batch.key_index is None else batch.key_index
    part = Batch(batch.size, batch.columns, batch.keys, index, batch.uniform, batch.times)
    part.zoned = batch.zoned
    part.keep(np.flatnonzero(np.array([wanted(key) for key in batch.keys], bool)[index]))
    return part


def _packed(batches: list[Batch], options: ModelOptions, lag: int | None) -> bytes:
    """A checksum, a line of JSON, and the arrays of numbers that it refers to by their types."""
    arrays: list[bytes] = []

    def stored(values: Any, kind: Any) -> Any:
        if not isinstance(values, np.ndarray) or values.dtype == object:
            return values.tolist() if isinstance(values, np.ndarray) else values
        arrays.append(values.astype(kind := np.dtype(kind).newbyteorder("<")).tobytes())
        return kind.str

    parts = [
        {
            "size": batch.size,
            "keys": batch.keys,
            "uniform": bool(batch.uniform),
            "key_index": stored(batch.key_index, np.min_scalar_type(len(batch.keys))),
            "times": stored(batch.times, "M8[ns]"),
            "zoned": stored(batch.zoned, bool),
            "columns": {name: stored(values, float) for name, values in batch.columns.items()},
        }
        for batch in batches
    ]
    head = {"options": asdict(options), "lag": lag, "batches": parts}
    data = b"".join([orjson.dumps(head, option=orjson.OPT_SERIALIZE_NUMPY), b"\n", *arrays])
    return zlib.crc32(data).to_bytes(4) + data if batches else b""


def _unpacked(data: bytes) -> tuple[list[Batch], ModelOptions, int | None]:
    offset = data.index(b"\n") + 1
    head, batches = orjson.loads(data[:offset]), []

    def loaded(stored: Any, size: int) -> Any:
        nonlocal offset
        if not isinstance(stored, str):
            return np.array(stored, object) if isinstance(stored, list) else stored
        values = np.frombuffer(data, stored, size, offset).copy()
        offset += values.nbytes
        return values

    for part in head["batches"]:
        for name in "key_index", "times", "zoned":
            part[name] = loaded(part[name], part["size"])
        part["columns"] = {name: loaded(one, part["size"]) for name, one in part["columns"].items()}
        batches.append(Batch(**part))
    return batches, ModelOptions(**head["options"]), head["lag"]
