"""Records to a Kafka topic, at least once and in order, under the key of their model."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import kafka
from kafka import KafkaProducer, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError, TopicAuthorizationFailedError
from kafka.partitioner import murmur2

from ..core.errors import RunError
from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from ..decode.messages.keys import key_bytes
from ..sinks.records import json_records
from ..sinks.rows import Rows
from .address import Address
from .client_settings import ClientSettings
from .connection import Connection
from .diagnosis import explain_refusal
from .topics import describe, not_allowed

#: The producer's own queue has no bound, so `write` waits when this many are unconfirmed.
_MOST_UNCONFIRMED = 20_000
#: How long a stop waits for a broker that confirms nothing, and a record for an absent topic.
_STOP_SECONDS = 10.0
_FOR_EVER_MS = 2**31 - 1
#: Fewer records for a partition are left to the producer, which may add later ones to their batch.
_PARCEL = 8
#: A little under what a broker takes by default.
MAX_MESSAGE_BYTES = 990_000


def fits(key: bytes | None, value: bytes, notify: Notify) -> bool:
    """Whether a message can be sent. One that cannot would fail again after every restart."""
    if len(value) + len(key or b"") <= MAX_MESSAGE_BYTES:
        return True
    notify(
        "warning",
        f"a record that starts {value[:60]!r} is not sent: with its key it is past the limit "
        f"of {MAX_MESSAGE_BYTES:,} bytes for a Kafka message",
    )
    return False


@lru_cache(maxsize=1 << 17)
def _hashed(name: str | None) -> tuple[bytes | None, int]:
    """A key, and the hash that picks its partition, as in Java. With no key, that is the first."""
    key = key_bytes(name)
    return key, 0 if key is None else murmur2(key) & 0x7FFFFFFF


class KafkaSink:
    """Makes the topic if it is absent. While the broker is away it waits, until `stopping()`."""

    def __init__(self, url: str, options: SinkOptions, notify: Notify) -> None:
        self._address = Address.parse(url)
        self._notify, self._stopping = notify, options.stopping
        settings = ClientSettings.read(options.kafka_config)
        describe(self._address, settings, create=True)
        self._connection = Connection(
            KafkaProducer,
            self._address,
            settings,
            allow_auto_create_topics=False,
            batch_size=1 << 16,
            linger_ms=20,
            delivery_timeout_ms=_FOR_EVER_MS,
            max_block_ms=500,
            metrics_enabled=False,
        )
        self._producer = self._connection.client
        #: Futures, each with its number of records, and the sum of those.
        self._unconfirmed: deque[tuple[Any, int]] = deque()
        self._records = 0
        self._error: RunError | None = None

    def write(self, results: Results) -> None:
        names = map(results.keys.__getitem__, results.key_index.tolist())
        self._produce(names, json_records(results))

    def write_rows(self, rows: Rows) -> None:
        self._produce(rows.keys, rows.json())

    def _produce(self, names: Iterable[str | None], values: list[bytes]) -> None:
        count = self._partitions()
        shares: defaultdict[int, list[tuple[bytes | None, bytes]]] = defaultdict(list)
        for (key, code), value in zip(map(_hashed, names), values, strict=True):
            if fits(key, value, self._notify):
                shares[code % count].append((key, value))
        for number, messages in shares.items():
            for future, size in self._send_all(number, messages):
                self._unconfirmed.append((future, size))
                self._records += size
                if self._records >= _MOST_UNCONFIRMED:
                    self._confirm(_MOST_UNCONFIRMED // 2, self._stopping)
        self._confirm(_MOST_UNCONFIRMED, self._stopping)

    def flush(self) -> None:
        if self._error is not None:
            raise self._error
        self._confirm(0, self._stopping)

    def close(self) -> None:
        try:
            if self._error is None:
                self._confirm(0, lambda: True)
        finally:
            if self._error is not None:
                self._connection.abandon_records()
            with suppress(KafkaError):
                self._producer.close(timeout=1)

    def is_connected(self) -> bool:
        return self._connection.is_connected()

    def _partitions(self) -> int:
        return len(self._patiently(self._producer.partitions_for)) or 1

    def _send_all(
        self, partition: int, messages: list[tuple[bytes | None, bytes]]
    ) -> Iterator[tuple[Any, int]]:
        """Gives futures, each with the number of messages that it is for."""
        if len(messages) >= _PARCEL and kafka.__version__.startswith("3.0."):
            from .parcels import send_parcels, takes_parcels

            if takes_parcels(self._producer):
                place = TopicPartition(self._address.topic, partition)
                return send_parcels(self._producer, place, messages)
        send = partial(self._patiently, self._producer.send)
        return ((send(value, key, None, partition), 1) for key, value in messages)

    def _patiently(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method of the producer on the topic."""
        began = last_away = time.monotonic()
        while True:
            try:
                return call(self._address.topic, *arguments)
            except KafkaTimeoutError as error:  # It has yet to learn of the topic's partitions.
                self._connection.watch(self._notify)
                now = time.monotonic()
                last_away = last_away if self.is_connected() else now
                if now - (began if self._stopping() else last_away) > _STOP_SECONDS:
                    raise self._failure(error) from None
            except (KafkaError, ValueError) as error:
                raise self._failure(error) from None

    def _confirm(self, most_left: int, stopping: Callable[[], bool]) -> None:
        """Forget the confirmed records, and wait until no more than `most_left` are not."""
        waiting, last_progress = self._unconfirmed, time.monotonic()
        while waiting and ((oldest := waiting[0][0]).is_done or self._records > most_left):
            if not oldest.is_done:
                with suppress(KafkaError):
                    oldest.get(0.2)
                self._connection.watch(self._notify)
                if oldest.is_done:
                    last_progress = time.monotonic()
                elif stopping() and time.monotonic() - last_progress > _STOP_SECONDS:
                    raise self._failure(KafkaTimeoutError())
            elif oldest.failed():
                raise self._failure(oldest.exception)
            else:
                self._records -= waiting.popleft()[1]

    def _failure(self, error: Exception) -> RunError:
        if isinstance(error, TopicAuthorizationFailedError):
            self._error = not_allowed(self._address)
            return self._error
        cause = explain_refusal(repr(error)) or type(error).__name__
        if isinstance(error, KafkaTimeoutError):
            cause = "the broker or the topic is gone"
        self._error = RunError(
            f"records did not reach {self._address} ({cause}); "
            "a run that resumes from a checkpoint sends them again"
        )
        return self._error
