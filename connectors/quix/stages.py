"""The two stages of a worker, each a Quix sink that takes a transaction's messages at once.

Quix flushes its sinks first when it commits, so what they store and produce joins the same
transaction as the offsets. Nobody who reads committed messages could have seen it any sooner.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import product, repeat
from typing import Any

import orjson
from confluent_kafka import TopicPartition
from quixstreams.sinks.base import BaseSink

from ..core.errors import RunError
from ..core.source import Notify
from ..decode.messages.decoder import Messages
from ..decode.messages.keys import KeySpread, key_bytes, key_name, with_topic
from ..kafka.sink import fits
from ..kafka.topic_reader import expiry_warning
from ..kafka.unpacking import with_schema_ids
from ..schemas.translator import Translator
from ..sinks.records import json_records
from ..sinks.rows import Rows
from .internals import QuixInternals
from .keyed_readings import KeyedReading
from .partition_models import PartitionModels, key_digest

#: Topic, key and value.
_Outgoing = tuple[str, bytes | None, bytes]


class PartitionLostError(Exception):
    """Another worker may have taken these messages, so the transaction must not commit."""


class StoppedWaiting(Exception):
    """The worker was stopped with messages that it could not read yet. They are not committed."""


class Outbox(BaseSink):
    """Sends what the stages made, once they are all done: register it after them.

    A transaction's time limit runs from its first message, and fitting many models can be slow.
    """

    def __init__(self, quix: QuixInternals, topics: dict[str, str], notify: Notify) -> None:
        """`topics` are for the "output", the "stays" and the "events", where wanted."""
        super().__init__()
        self.topics, self._quix, self._notify = topics, quix, notify
        self._waiting: list[tuple[object, list[_Outgoing]]] = []

    def add(self, *args: Any, **kwargs: Any) -> None:
        """No dataframe leads here."""

    def put(self, transaction: object, messages: list[_Outgoing]) -> None:
        self._waiting.append((transaction, messages))

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        for transaction, messages in waiting:
            for topic, key, value in messages:
                # In a rebalance Quix flushes on a thread, and goes on without it if that is slow.
                if self._quix.transaction is transaction and fits(key, value, self._notify):
                    self._quix.produce(topic, key, value)


class _Stage(BaseSink):
    _schema_headers = False

    def __init__(self, sdf: Any, models: PartitionModels, outbox: Outbox, notify: Notify) -> None:
        super().__init__()
        self._quix, self._topic = models.quix, sdf.topics[0].name
        self._models, self._outbox, self._notify = models, outbox, notify
        self._waiting: dict[int, list[tuple[int, int, Any, Any]]] = defaultdict(list)
        self._tenures: dict[int, object] = {}
        sdf.sink(self)

    def add(
        self,
        value: Any,
        key: Any,
        timestamp: int,
        headers: Any,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        if partition not in self._tenures:
            self._tenures[partition] = self._quix.tenure(partition)
        if headers and self._schema_headers:
            key, value = with_schema_ids(key, value, headers)
        self._waiting[partition].append((offset, timestamp, key, value))

    def flush(self) -> None:
        transaction = self._quix.transaction
        waiting, self._waiting = self._waiting, defaultdict(list)
        tenures, self._tenures = self._tenures, {}
        for partition, rows in waiting.items():
            # Quix keeps its open transaction when a partition is lost, even if it comes back.
            if self._quix.tenure(partition) is not tenures[partition]:
                raise PartitionLostError(f"partition {partition} went to another worker")
            messages = Messages(partition, *zip(*rows, strict=True))
            self._check_offsets(messages)
            self._outbox.put(transaction, self._handle(messages))

    def _handle(self, messages: Messages) -> list[_Outgoing]:
        raise NotImplementedError

    def _track(self, partition: int, readings: list[KeyedReading]) -> list[_Outgoing]:
        if not readings:
            return []
        tracked, messages = self._models.track_and_forget(partition, readings), list[_Outgoing]()
        for (results, findings), (name, topic) in product(tracked, self._outbox.topics.items()):
            if name == "output" and results.size:
                keys = [key_bytes(key) for key in results.keys]
                each = map(keys.__getitem__, results.key_index.tolist())
                messages += zip(repeat(topic), each, json_records(results))
            elif name != "output" and (rows := Rows(getattr(findings, name))).found:
                messages += zip(repeat(topic), map(key_bytes, rows.keys), rows.json())
        return messages

    def _check_offsets(self, messages: Messages) -> None:
        """The consumer jumps in silence when its offset is gone, so compare with the state's."""
        partition, offsets = messages.partition, messages.offsets
        state = self._models.state(partition)
        expected = state.get("offset", offsets[0])
        state.set("offset", offsets[-1] + 1)
        if offsets[0] < expected:
            raise RunError(
                f"partition {partition} of {self._topic!r} is back at offset {offsets[0]}, but its "
                f"models have learned up to offset {expected}: the topic was recreated, or the "
                "group's offsets were reset or have expired. Set them back, or use another --group"
            )
        for offset in offsets:
            if offset != expected:
                first = self._quix.first_offset(TopicPartition(self._topic, partition))
                if expected < first:
                    lost = expiry_warning(self._topic, partition, expected, min(first, offset))
                    self._notify("warning", lost)
                return
            expected += 1


class SourceStage(_Stage):
    """Decodes the source's messages, and tracks the readings that go by their message's key.

    Any other reading may be on any partition, so it goes through the topic `regrouped`, which
    brings all those of one key together.
    """

    def __init__(
        self,
        sdf: Any,
        models: PartitionModels,
        outbox: Outbox,
        notify: Notify,
        *,
        regrouped: str,
        by_field: bool,
        one_of_several: bool,
        on_rows: Callable[[int], None],
        translator: Translator,
        stopping: Callable[[], bool],
    ) -> None:
        super().__init__(sdf, models, outbox, notify)
        self._translator, self._stopping = translator, stopping
        self._schema_headers, self._one_of_several = translator.in_use, one_of_several
        self._regrouped, self._by_field, self._on_rows = regrouped, by_field, on_rows
        self._spread = KeySpread(notify, "so its readings are learned apart, or out of order")

    def _translate(self, messages: Messages) -> Messages:
        """Nothing of the transaction is sent yet, so it can wait for a registry that is away."""
        waiting = self._translator.messages(messages)
        try:
            while True:
                next(waiting)
                if self._stopping():
                    raise StoppedWaiting
        except StopIteration as done:
            return done.value

    def _handle(self, messages: Messages) -> list[_Outgoing]:
        readings, rows, messages = self._models.decode(self._translate(messages))
        self._on_rows(rows)
        self._spread.see({reading.key for reading in readings}, messages.partition)
        names = {key: key_name(key) for key in set(messages.keys) if not self._by_field}
        message_keys = dict(zip(messages.offsets, map(names.get, messages.keys), strict=True))
        here, elsewhere = [], []
        for reading in readings:
            at_home = reading.key is not None and reading.key == message_keys[reading.offset]
            if self._one_of_several:
                reading = reading._replace(key=with_topic(self._topic, reading.key))
            if at_home:
                here.append(reading)
            else:
                value = orjson.dumps(tuple(reading))
                elsewhere.append((self._regrouped, key_digest(reading.key), value))
        return self._track(messages.partition, here) + elsewhere


class RegroupedStage(_Stage):
    """Tracks the readings that `SourceStage` sent on."""

    def _handle(self, messages: Messages) -> list[_Outgoing]:
        readings = [KeyedReading(*orjson.loads(value)) for value in messages.values if value]
        return self._track(messages.partition, readings)
