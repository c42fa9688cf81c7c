"""The topics of an MQTT filter as a source."""

import os
import socket
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.source import Batch, Notify, SourceOptions
from ..core.text import printable
from ..decode.messages.decoder import MessageDecoder, Messages, without_repeats
from ..schemas.translator import Translator
from .address import Address
from .client_settings import ClientSettings
from .connection import client_id
from .ledger import Message
from .merging import in_order
from .shapes import OTHER, STATES, Shapes, as_json
from .subscription import Subscription

#: A run that does not follow gives the broker this long to begin sending what it has kept.
_DRAIN_SECONDS = 1.0


class MqttSource:
    def __init__(self, url: str, options: SourceOptions, notify: Notify) -> None:
        address = Address.parse(url)
        settings = ClientSettings.read(options.mqtt_config, address)
        # A broker has no identity of its own, and its address may change.
        self.identity = f"MQTT topics {','.join(sorted(address.filters()))}"
        self._options, self._notify = options, without_repeats(notify)
        self._subscription = Subscription(address, settings, notify)
        self._translator = Translator(options.kafka_config, notify)
        self._decoders: dict[str, MessageDecoder] = {}
        self._read = self._earlier = 0

    def batches(self, position: Any = None) -> Iterator[Batch]:
        subscription, options, stored = self._subscription, self._options, position or {}
        self._id = self._client_id(stored.get("client_id"))
        self._shapes = Shapes(stored.get("topics", {}))
        self._states = stored.get("decoders", {})
        self._earlier = stored.get("messages", 0)
        subscription.start(self._id, options.resumable, stored.get("ledger"))
        earliest_end = time.monotonic() + _DRAIN_SECONDS
        yield self._placed(Batch())
        while True:
            if (messages := subscription.poll()) is not None:
                yield from self._deliver(messages)
                if not options.resumable:
                    subscription.acknowledge(subscription.ledger.done)
            ending = options.follow is False and time.monotonic() > earliest_end
            if ending and subscription.is_drained():
                break
            urgent = subscription.is_held_up() or (ending and not subscription.unread)
            yield self._placed(Batch(urgent=urgent))
        held = [shape for shape, state in self._states.items() if "held" in state]
        yield from self._hand_on([self._decode(shape, Messages(0), final=True) for shape in held])

    def progress(self) -> tuple[int, int | None]:
        return self._read, self._read + self._subscription.unread

    def is_connected(self) -> bool:
        return self._subscription.connected

    def commit(self, position: Any) -> None:
        self._subscription.acknowledge(position["ledger"]["done"])

    def close(self) -> None:
        self._subscription.close()

    def _client_id(self, stored: str | None) -> str:
        """With a checkpoint it is the same at every start, even before the first save."""
        options, given = self._options, self._subscription.settings.client_id
        if given and not options.inspecting:  # which must not take a running service's place
            return given
        if options.checkpoint is None:
            return client_id(uuid.uuid4())
        place = socket.gethostname(), os.path.realpath(options.checkpoint)
        return stored or client_id(*place, self.identity)

    def _deliver(self, messages: list[Message]) -> Iterator[Batch]:
        if self._translator.in_use:
            values = yield from self._translator.values([one.raw for one in messages])
            messages = [m._replace(payload=v) for m, v in zip(messages, values, strict=True)]
        first, parts = self._earlier + self._read + 1, []
        for shape, indices in self._shapes.sort(messages).items():
            topics, _, payloads, *_, times = zip(*map(messages.__getitem__, indices), strict=True)
            columns = Messages(
                partition=0,
                offsets=[first + index for index in indices],
                timestamps=[int(1000 * seconds) for seconds in times],
                keys=list(map(str.encode, topics)),
                values=payloads if shape.startswith("fields") else list(map(as_json, payloads)),
            )
            parts.append(self._decode(shape, columns))
        self._read += len(messages)
        yield from self._hand_on(parts)

    def _hand_on(self, parts: list[Batch]) -> Iterator[Batch]:
        """`inspect` shows each shape's layout, so it gets the parts as they are."""
        batches = parts if self._options.inspecting or not parts else in_order(parts)
        for batch in batches:
            batch.partitions = batch.offsets = None
            batch.partial = batch is not batches[-1]
            yield batch if batch.partial else self._placed(batch)

    def _decode(self, shape: str, messages: Messages, final: bool = False) -> Batch:
        if shape not in self._decoders:
            options = self._options
            if shape == STATES and options.symbols is None and not options.columns:
                options = replace(options, symbols=True)
            self._decoders[shape] = MessageDecoder(options, self._notify, self._states.get(shape))
        decoder = self._decoders[shape]
        batch = decoder.decode(messages := decoder.release(messages, final), _place)
        if shape == OTHER and not (self._options.key or self._options.no_key):
            _put_topics_first(batch, messages)
        self._states = self._states | {shape: decoder.state()}
        return batch

    def _placed(self, batch: Batch) -> Batch:
        batch.position = {
            "client_id": self._id,
            "messages": self._earlier + self._read,
            "ledger": self._subscription.ledger.state(),
            "topics": self._shapes.by_topic,
            "decoders": self._states,
        }
        return batch


def _put_topics_first(batch: Batch, messages: Messages) -> None:
    """Line protocol and SenML name their own series, and two topics may use the same name."""
    assert batch.offsets is not None
    topics = dict(zip(messages.offsets, messages.keys, strict=True))
    indices = [0] * batch.size if batch.key_index is None else batch.key_index.tolist()
    numbers: dict[str | None, int] = {}
    for row, offset in enumerate(batch.offsets.tolist()):
        topic, key = (topics[offset] or b"").decode(), batch.keys[indices[row]] or ""
        own = key == topic or key.startswith(f"{topic},")
        indices[row] = numbers.setdefault(key if own else f"{topic},{key}", len(numbers))
    batch.keys, batch.key_index = list(numbers) or [None], np.array(indices, np.intp)


def _place(messages: Messages, index: int) -> str:
    topic = printable((messages.keys[index] or b"").decode(), 200)
    return f"message {messages.offsets[index]}, on {topic}"
