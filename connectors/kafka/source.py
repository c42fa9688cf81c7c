"""Kafka topics as a source."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..core.source import Batch, Notify, Source, SourceOptions
from ..decode.messages.decoder import (
    MessageDecoder,
    Messages,
    first_version,
    is_first_version,
    offset_of,
    without_repeats,
)
from ..decode.messages.keys import KeySpread, with_topic
from ..schemas.translator import Translator
from .address import Address
from .client_settings import ClientSettings
from .consumer import Consumer
from .group_offsets import GroupCommitter
from .topic_reader import by_partition
from .topics import TopicFinder, describe_all


def open_kafka(url: str, options: SourceOptions, notify: Notify) -> Source:
    """Connect to `kafka://host:port/topic`, or say why that cannot be done."""
    return _KafkaSource(Address.parse(url, several=True), options, notify)


class _KafkaSource:
    """The position of one topic is its reader's, with its decoders. Several are under "topics"."""

    def __init__(self, address: Address, options: SourceOptions, notify: Notify) -> None:
        settings = ClientSettings.read(options.kafka_config)
        cluster_id, self._topics = describe_all(address, settings)
        # The same through any of the cluster's brokers.
        names = ",".join(sorted(address.topic.split(",")))
        self.identity = f"topic {names} of Kafka cluster {cluster_id}"
        self._address, self._options, self._notify = address, options, notify
        self._several, self._notify_once = address.is_several, without_repeats(notify)
        self._translator = Translator(options.kafka_config, notify)
        self._consumer = Consumer(address, settings, notify, self._translator.in_use)
        self._group = GroupCommitter(
            address, settings, options.group or f"streamhmm-{address.label}", notify
        )
        self._finder = TopicFinder(address, settings, self._topics)
        # Partitions arrive in no fixed order, so each is understood from its own messages alone.
        self._decoders: dict[tuple[str, int], MessageDecoder] = {}
        self._spread = KeySpread(notify, "so its readings may be learned out of order")
        self._messages_read = 0

    def batches(self, position: Any = None) -> Iterator[Batch]:
        consumer, follow = self._consumer, self._options.follow is not False
        self._places = self._by_topic(position)
        # A topic that is new to a checkpoint was made since, and none of it is old.
        consumer.begin(self._topics, "earliest" if position else self._options.start, self._places)
        if not self._topics:
            self._notify("warning", f"no topic matches {self._address.topic} so far")
        # Also before the first message, so that a checkpoint pins where "latest" was.
        yield Batch(position=self._here(*consumer.readers))
        while follow or not all(reader.is_at_end() for reader in consumer.readers.values()):
            for topic, messages in consumer.poll():
                yield self._read(topic, (yield from self._translator.messages(messages)))
            if follow and self._finder.found:
                self._add_topic()
            yield Batch(position=self._here(*consumer.readers))
        for topic in consumer.readers:
            for number, state in self._places[topic]["decoders"].items():
                if "held" in state:
                    yield self._read(topic, Messages(int(number)), final=True)

    def progress(self) -> tuple[int, int | None]:
        lag = sum(reader.lag() for reader in self._consumer.readers.values())
        return self._messages_read, self._messages_read + lag

    def is_connected(self) -> bool:
        return self._consumer.connection.is_connected()

    def commit(self, position: Any) -> None:
        if places := self._by_topic(position):
            self._group.commit({name: by_partition(at["offsets"]) for name, at in places.items()})

    def close(self) -> None:
        self._finder.close()
        self._group.close()
        self._consumer.close()

    def _add_topic(self) -> None:
        name, facts = self._finder.found.popleft()
        if self._consumer.add(name, facts, self._places.get(name)):
            self._notify("note", f"reading the new topic {name!r}")
        else:
            self._finder.found.append((name, facts))

    def _read(self, topic: str, messages: Messages, final: bool = False) -> Batch:
        states, number = self._places[topic]["decoders"], messages.partition
        if (decoder := self._decoders.get((topic, number))) is None:
            old = any(map(is_first_version, states.values()))
            state = states.get(str(number), first_version(self._options) if old else None)
            decoder = MessageDecoder(self._options, self._notify_once, state)
            self._decoders[topic, number] = decoder
        place = partial(_place, topic) if self._several else offset_of
        batch = decoder.decode(decoder.release(messages, final), place)
        if self._several:
            batch.topic = topic
            batch.keys = [with_topic(topic, key) for key in batch.keys]
        if batch.size:
            used = [0] if batch.key_index is None else np.unique(batch.key_index)
            self._spread.see((batch.keys[index] for index in used), number)
        self._messages_read += len(messages.offsets)
        self._places = self._places | {topic: {"decoders": states | {str(number): decoder.state()}}}
        batch.position = self._here(topic)
        return batch

    def _here(self, *topics: str) -> dict[str, Any]:
        """The position, brought up to date for these topics."""
        places = self._places = dict(self._places)
        for topic in topics:
            decoders = places.get(topic, {}).get("decoders", {})
            places[topic] = self._consumer.readers[topic].position() | {"decoders": decoders}
        return {"topics": places} if self._several else places[self._address.topic]

    def _by_topic(self, position: Any) -> dict[str, Any]:
        if not position:
            return {}
        return position["topics"] if self._several else {self._address.topic: position}


def _place(topic: str, messages: Messages, index: int) -> str:
    return f"topic {topic}, {offset_of(messages, index)}"
