"""One client that reads any number of topics."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import kafka
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import (
    KafkaError,
    LogTruncationError,
    OffsetOutOfRangeError,
    RetriableError,
    TopicAuthorizationFailedError,
    UnknownBrokerIdError,
)

from ..core.errors import RunError
from ..core.source import Notify
from ..decode.messages.decoder import Messages
from .address import Address
from .client_settings import ClientSettings
from .connection import CONNECT_MS, Connection
from .topic_reader import LOOKUP_MS, TopicReader
from .topics import TopicFacts, not_allowed

_POLL_MS = 100
_POLL_BATCHES = 50_000
#: Bounds what waits in memory, however many partitions there are.
_FETCH_BYTES = 16 << 20
#: The client leaves this long between two refreshes, and so between two polls that get messages.
_REFRESH_PAUSE_MS = 25


class Consumer:
    """With `headers`, a schema's id in a message's headers is put in front of its key or value."""

    def __init__(
        self, address: Address, settings: ClientSettings, notify: Notify, headers: bool
    ) -> None:
        self._address, self._notify, self._headers = address, notify, headers
        self.connection = Connection(
            KafkaConsumer,
            address,
            settings,
            allow_auto_create_topics=False,
            auto_offset_reset="none",
            enable_auto_commit=False,
            isolation_level="read_committed",
            fetch_max_bytes=_FETCH_BYTES,
            max_poll_records=_POLL_BATCHES,
            metrics_enabled=False,
            retry_backoff_ms=_REFRESH_PAUSE_MS,
        )
        self._client = self.connection.client
        if kafka.__version__.startswith("3.0."):
            from .whole_batches import fetch_whole_batches

            fetch_whole_batches(self._client)
        #: By topic. Replaced and never changed, since other threads ask for the lag.
        self.readers: dict[str, TopicReader] = {}

    def begin(self, topics: dict[str, TopicFacts], start: str, positions: dict[str, Any]) -> None:
        """Read these topics too, each from its position or else from `start`."""
        try:
            self._begin(topics, start, positions)
        except KafkaError as error:
            raise self._failure(error) from None

    def add(self, name: str, facts: TopicFacts, position: Any) -> bool:
        """The same for a topic that has turned up. False if that has to be tried again."""
        with self._outlasting():
            self._begin({name: facts}, "earliest", {name: position})
        return name in self.readers

    def poll(self) -> Iterator[tuple[str, Messages]]:
        """What arrives within a tenth of a second, a partition at a time."""
        if not self.readers:
            return time.sleep(_POLL_MS / 1000)
        with self._outlasting(), self._recovering():
            self.connection.watch(self._notify)
            if fetched := self._client.poll(_POLL_MS):
                # A fetch goes by the topic's name, so it may be from a new topic of that name.
                self.connection.refresh()
            steady = {name: one for name, one in self.readers.items() if not one.has_changed()}
            for (name, number), records in fetched.items():
                if name in steady:
                    for messages in steady[name].take(number, records, self._headers):
                        yield name, messages
            for reader in steady.values():
                reader.pass_markers()

    def close(self) -> None:
        self._client.close(autocommit=False, timeout_ms=LOOKUP_MS)

    def _begin(self, topics: dict[str, TopicFacts], start: str, positions: dict[str, Any]) -> None:
        for name, facts in topics.items():
            reader = TopicReader(self.connection, name, facts, self._notify)
            self.connection.cluster.add_topic(name)
            reader.begin(start, positions.get(name))
            self.readers = self.readers | {name: reader}
        for name in topics:
            # The first call asks the brokers about the epochs, and the second hears the answer.
            with self._recovering():
                for _ in range(2):
                    self._client.position(TopicPartition(name, 0), CONNECT_MS)
            self.readers[name].check_bounds()

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        lost: dict[TopicPartition, Any] = {}
        try:
            yield
        except LogTruncationError as error:
            lost = error.divergent_offsets
        except OffsetOutOfRangeError as error:
            lost = dict.fromkeys(error.args[0])
        renewed = set()
        for (name, number), agreed in lost.items():
            if name not in renewed and not self.readers[name].recover(
                number, agreed and agreed.offset
            ):
                renewed.add(name)

    @contextmanager
    def _outlasting(self) -> Iterator[None]:
        try:
            yield
        except (RetriableError, UnknownBrokerIdError):
            time.sleep(_POLL_MS / 1000)
        except KafkaError as error:
            raise self._failure(error) from None

    def _failure(self, error: KafkaError) -> RunError:
        if isinstance(error, TopicAuthorizationFailedError):
            return not_allowed(self._address)
        return RunError(f"cannot read {self._address}: {error}")
