"""A Kafka topic as a source."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.source import Batch, Notify, Source, SourceOptions
from ..decode.messages.decoder import (
    MessageDecoder,
    Messages,
    first_version,
    is_first_version,
    without_repeats,
)
from ..decode.messages.keys import KeySpread
from .address import Address
from .client_settings import ClientSettings
from .group_offsets import GroupCommitter
from .topic_reader import TopicReader, by_partition
from .topics import describe


def open_kafka(url: str, options: SourceOptions, notify: Notify) -> Source:
    """Connect to `kafka://host:port/topic`, or say why that cannot be done."""
    return _KafkaSource(Address.parse(url), options, notify)


class _KafkaSource:
    def __init__(self, address: Address, options: SourceOptions, notify: Notify) -> None:
        settings = ClientSettings.read(options.kafka_config)
        facts = describe(address, settings)
        # The same through any of the cluster's brokers.
        self.identity = f"topic {address.topic} of Kafka cluster {facts.cluster_id}"
        self._options, self._notify = options, notify
        self._reader = TopicReader(address, settings, facts, notify)
        group = options.group or f"streamhmm-{address.topic}"
        self._group = GroupCommitter(address, settings, group, notify)
        self._messages_read = 0

    def batches(self, position: Any = None) -> Iterator[Batch]:
        reader, stored = self._reader, position or {}
        # Partitions arrive in no fixed order, so each is understood from its own messages alone.
        decoders: dict[str, MessageDecoder] = {}
        states, notify = stored.get("decoders", {}), without_repeats(self._notify)
        new = first_version(self._options) if any(map(is_first_version, states.values())) else None
        spread = KeySpread(self._notify, "so its readings may be learned out of order")
        reader.begin(self._options.start, position)

        def here() -> dict[str, Any]:
            return reader.position() | {"decoders": states}

        def read(messages: Messages, final: bool = False) -> Batch:
            nonlocal states
            if (number := str(messages.partition)) not in decoders:
                decoders[number] = MessageDecoder(self._options, notify, states.get(number, new))
            batch = decoders[number].decode(decoders[number].release(messages, final))
            states = states | {number: decoders[number].state()}
            if batch.size:
                used = [0] if batch.key_index is None else np.unique(batch.key_index)
                spread.see((batch.keys[index] for index in used), messages.partition)
            self._messages_read += len(messages.offsets)
            batch.position = here()
            return batch

        # Also before the first message, so that a checkpoint pins where "latest" was.
        yield Batch(position=here())
        while self._options.follow is not False or not self._at_end():
            yield from map(read, reader.poll())
            yield Batch(position=here())
        for number in [number for number, state in states.items() if "held" in state]:
            yield read(Messages(int(number)), final=True)

    def progress(self) -> tuple[int, int | None]:
        return self._messages_read, self._messages_read + self._reader.lag()

    def is_connected(self) -> bool:
        return self._reader.connection.is_connected()

    def commit(self, position: Any) -> None:
        if position:
            self._group.commit(by_partition(position["offsets"]))

    def close(self) -> None:
        self._group.close()
        self._reader.close()

    def _at_end(self) -> bool:
        return all(self._reader.offsets[number] >= end for number, end in self._reader.ends.items())
