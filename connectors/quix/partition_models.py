"""The step itself, on the keyed state of one `StreamingDataFrame`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from hashlib import blake2b
from itertools import islice
from typing import Any

import numpy as np
import orjson

from ..core.errors import RunError
from ..core.findings import Findings
from ..core.sink import Results
from ..core.source import Batch, Notify
from ..daemon.key_model import KeyModel, warn_of_key
from ..daemon.keyed_models import MAX_KEYS, KeyedModels
from ..daemon.model_files import Starts
from ..daemon.settings import Settings, model_options, source_options
from ..decode.messages.decoder import MessageDecoder, Messages, without_repeats
from ..events.absences import Absences
from ..events.findings import Placed, in_order
from ..events.silences import Silences
from ..sinks.records import record, records
from .internals import QuixInternals
from .keyed_readings import KeyedReading, join, split
from .stored_clock import Clock, StoredClock
from .stored_model import REFUSALS, StoredModel

#: Past this many, a worker drops models from memory, and loads them again when they are needed.
_MODELS_IN_MEMORY = 100_000
#: Fewer readings than this are quicker one by one than in columns.
_FEW = 24


@dataclass
class _Memory:
    """Copies of what one partition's state holds. Each is checked against it before use."""

    tenure: object
    models: dict[str | None, StoredModel] = field(default_factory=dict)
    decoder: MessageDecoder | None = None
    decoder_state: bytes | None = None
    clocks: dict[bytes, StoredClock[Any]] = field(default_factory=dict)


class PartitionModels:
    """Call it while `sdf` handles a message or flushes a sink, so that what it stores is part of
    the same transaction. `name` keeps its state apart from that of other steps.
    """

    def __init__(
        self,
        sdf: Any,
        settings: Settings,
        name: str,
        notify: Notify,
        on_bad: Callable[[str], None],
        starts: Starts | None = None,
    ) -> None:
        self.quix = QuixInternals(sdf)
        self._name, self._notify, self._on_bad = name.encode(), notify, on_bad
        self._notify_once = without_repeats(notify)
        self._model_options = model_options(settings)
        self._source_options = source_options(settings)
        if starts is not None and starts.codes:
            self._source_options = replace(self._source_options, symbols=True)
        self._starts, self._forget_after = starts, settings.forget_after
        self._changes_only = settings.changes_only
        self._lag = int(settings.lag) if settings.stays or settings.events else None
        self._wants_events = settings.events is not None
        self._options = asdict(self._model_options) | {
            "columns": list(settings.columns),
            "key": list(settings.key),
            "no_key": settings.no_key,
            "exclude": list(settings.exclude),
            "frozen": settings.frozen and starts is not None and f"on model {starts.digest[:12]}",
        }
        self._memories: dict[int, _Memory] = {}

    def state(self, partition: int, label: bytes = b"") -> Any:
        """Quix's `State` for the partition as a whole, or for one `label` in it."""
        return self.quix.state(partition, b"%b|%b" % (self._name, label))

    def decode(self, messages: Messages) -> tuple[list[KeyedReading], int, Messages]:
        """The readings, how many records they are from, and the messages that held those.

        The first messages of a partition may be held back, and come with later ones.
        """
        memory, state = self._memory(messages.partition), self.state(messages.partition)
        stored = state.get_bytes(b"decoder")
        if memory.decoder is None or memory.decoder_state != stored:
            resumed = stored and orjson.loads(stored)
            memory.decoder = MessageDecoder(self._source_options, self._notify_once, resumed)
        messages = memory.decoder.release(messages)
        batch = memory.decoder.decode(messages)
        memory.decoder_state = orjson.dumps(memory.decoder.state())
        if memory.decoder_state != stored:
            state.set_bytes(b"decoder", memory.decoder_state)
        for bad in batch.bad:
            self._on_bad(f"skipped {bad.where}: {bad.reason}")
        return split(batch), batch.rows, messages

    def records(self, messages: Messages) -> tuple[Messages, list[tuple[int, dict[str, Any]]]]:
        """The messages that `decode` took, and their records, each after its message's index."""
        readings, _, messages = self.decode(messages)
        decoder = self._memory(messages.partition).decoder
        assert decoder is not None
        origins = decoder.origins
        found: list[Any]
        if len(readings) < _FEW:
            found = self._track_each(messages.partition, readings)
            return messages, [(at, r) for at, r in zip(origins.tolist(), found, strict=True) if r]
        # Readings may be left out, so their places travel through as their offsets.
        batch = join(readings)
        offsets, batch.offsets = batch.offsets, np.arange(batch.size)
        results, _ = self._track_batch(messages.partition, readings, batch)
        places = results.offsets
        assert offsets is not None
        found = list(records(replace(results, offsets=offsets[places]))) if results.size else []
        return messages, list(zip(origins[places].tolist(), found, strict=True))

    def track_all(self, partition: int, readings: list[KeyedReading]) -> tuple[Results, Findings]:
        """Judge readings and learn from them, in columns."""
        return self._track_batch(partition, readings, join(readings))

    def _track_batch(
        self, partition: int, readings: list[KeyedReading], batch: Batch
    ) -> tuple[Results, Findings]:
        keyed = KeyedModels(self._model_options, self._notify)
        keyed.starts = self._starts
        with self._learning(partition, readings) as models:
            for key, model in models.items():
                keyed.take(key, model)
            results, refused, found = keyed.step(batch)
        for bad in refused:
            self._on_bad(f"skipped {bad.where}: {bad.reason}")
        findings = in_order(self._silent(partition, batch) + found)
        return results.take(results.changed) if self._changes_only else results, findings

    def _track_each(
        self, partition: int, readings: list[KeyedReading]
    ) -> list[dict[str, Any] | None]:
        """The same for a few. Returns each one's record, if it has one."""
        found: list[dict[str, Any] | None] = [None] * len(readings)
        with self._learning(partition, readings) as models:
            for index, reading in enumerate(readings):
                try:
                    if self._starts is not None and reading.key not in models:
                        raise ValueError(self._starts.refusal(reading.key))
                    names = models[reading.key].names  # A refit comes after the verdict.
                    verdict = models[reading.key].step(reading.values, reading.time)
                except REFUSALS as error:
                    self._on_bad(f"skipped {reading.place()}: {error}")
                    continue
                if verdict.changed or not self._changes_only:
                    place = reading.partition, reading.offset, names
                    found[index] = record(reading.key, reading.time_text(), *verdict[:5], *place)
        return found

    def _silent(self, partition: int, batch: Batch) -> list[Placed]:
        if not self._wants_events:
            return []
        with self._clock(partition, b"silences", partial(Silences, MAX_KEYS)) as silences:
            return silences.hear(batch)

    def track_and_forget(
        self, partition: int, readings: list[KeyedReading]
    ) -> Iterator[tuple[Results, Findings]]:
        """As `track_all`, in parts that are cut where `--forget-after` drops keys."""
        if (seconds := self._forget_after) is None:
            yield self.track_all(partition, readings)
            return
        with self._clock(partition, b"absences", partial(Absences, seconds)) as absences:
            parts, rest = list(absences.cut(join(readings))), iter(readings)
        for part in parts:
            ended = self._forget(partition, part.forgotten)
            results, found = self.track_all(partition, list(islice(rest, part.size)))
            yield results, Findings([*ended.stays, *found.stays], [*ended.events, *found.events])

    def _forget(self, partition: int, keys: list[str | None]) -> Findings:
        memory, keyed = self._memory(partition), KeyedModels(self._model_options, self._notify)
        for key in keys:
            stored = self._current(memory, key, state := self.state(partition, key_digest(key)))
            keyed.take(key, stored.key_model)
            stored.erase(state)
            del memory.models[key]
        if keys and self._wants_events:
            with self._clock(partition, b"silences", partial(Silences, MAX_KEYS)) as silences:
                silences.forget(keys)
        return in_order(keyed.forget(keys))

    @contextmanager
    def _clock(
        self, partition: int, label: bytes, make: Callable[[list[bytes]], Clock]
    ) -> Iterator[Clock]:
        clocks, state = self._memory(partition).clocks, self.state(partition, label)
        stored = clocks.pop(label, None)
        if stored is None or not stored.is_current(state):
            stored = StoredClock(state, make)
        yield stored.clock
        stored.save(state)
        clocks[label] = stored

    def models(self) -> Iterator[tuple[str | None, KeyModel]]:
        """The models that are in memory."""
        for memory in self._memories.values():
            yield from ((key, stored.key_model) for key, stored in memory.models.items())

    @contextmanager
    def _learning(
        self, partition: int, readings: list[KeyedReading]
    ) -> Iterator[dict[str | None, KeyModel]]:
        """The models as the state has them. The caller gives them exactly these readings."""
        memory = self._memory(partition)
        stored, states = {}, {}
        for key, values, time, *_ in readings:
            if key not in stored:
                if self._starts is not None and self._starts.refusal(key):
                    continue
                states[key] = self.state(partition, key_digest(key))
                stored[key] = self._current(memory, key, states[key])
            stored[key].log(values, time)
        yield {key: model.key_model for key, model in stored.items()}
        for key, model in stored.items():
            model.save(states[key])

    def _memory(self, partition: int) -> _Memory:
        memory, tenure = self._memories.get(partition), self.quix.tenure(partition)
        if memory is None or memory.tenure is not tenure:
            self._check_options(self.state(partition))
            self._memories = {
                number: other
                for number, other in self._memories.items()
                if other.tenure is self.quix.tenure(number)
            }
            memory = self._memories[partition] = _Memory(tenure)
        return memory

    def _check_options(self, state: Any) -> None:
        stored = state.get("options")
        if stored is None:
            state.set("options", self._options)
            return
        stored = {
            "no_key": False,
            "exclude": [],
            "for_numbers": "gaussian",
            "frozen": False,
        } | stored
        # The group keeps the default that it began with, since its logs are replayed under it.
        self._model_options = replace(self._model_options, for_numbers=stored["for_numbers"])
        self._options["for_numbers"] = stored["for_numbers"]
        for name, value in self._options.items():
            if stored[name] != value:
                flag = "--no-refine" if name == "refine" else f"--{name.replace('_', '-')}"
                raise RunError(
                    f"{flag} contradicts the models that this group has stored ({name} was "
                    f"{stored[name]}); give the same options, or start afresh with another --group"
                )

    def _current(self, memory: _Memory, key: str | None, state: Any) -> StoredModel:
        if (model := memory.models.get(key)) is not None and model.is_current(state):
            return model
        tell = partial(warn_of_key, self._notify, key)
        try:
            model = StoredModel.load(state, self._model_options, tell, self._lag)
        except ValueError as error:
            tell(f"its stored model cannot be read ({error}); it starts afresh")
            model = StoredModel(self._model_options, tell, self._lag)
        model.start_from(None if self._starts is None else self._starts.get(key))
        if self._starts is not None and model.key_model.model is None:
            self._starts.warn_if_lacking(key, self._notify)
        held = sum(len(other.models) for other in self._memories.values())
        if held >= _MODELS_IN_MEMORY and memory.models:
            memory.models.popitem()
        memory.models[key] = model
        return model


def key_digest(key: str | None) -> bytes:
    """A short stand-in for a key, which may be as long as a message."""
    return b"null" if key is None else blake2b(key.encode(), digest_size=16).hexdigest().encode()
