"""Every partition of a topic, read from known offsets, and never with a silent jump."""

import time
from collections.abc import Iterable, Iterator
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
from .topics import TopicFacts, not_allowed
from .unpacking import unpack

_POLL_MS = 100
_POLL_BATCHES = 50_000
#: Bounds what waits in memory, however many partitions there are.
_FETCH_BYTES = 16 << 20
_LOOKUP_MS = 2_000
#: The client leaves this long between two refreshes, and so between two polls that get messages.
_REFRESH_PAUSE_MS = 25


class TopicReader:
    """`offsets` holds, by partition, the offset after the last message that `poll` has yielded."""

    def __init__(
        self, address: Address, settings: ClientSettings, facts: TopicFacts, notify: Notify
    ) -> None:
        self._address, self._topic, self._notify = address, address.topic, notify
        self._connection = Connection(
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
        self._consumer = self._connection.client
        if kafka.__version__.startswith("3.0."):
            from .whole_batches import fetch_whole_batches

            fetch_whole_batches(self._consumer)
        self._partitions = facts.partitions
        self._deleted = False
        self.topic_id = facts.topic_id
        self.offsets: dict[int, int] = {}
        #: Where the committed messages ended when reading began.
        self.ends: dict[int, int] = {}

    def begin(self, start: str, offsets: dict[int, int] | None, topic_id: str | None) -> None:
        """Go on from `offsets`, which belong to `topic_id`; without any, from `start`."""
        partitions = range(self._partitions)
        self._consumer.assign([self._partition(number) for number in partitions])
        try:
            first, self.ends = self._bounds(partitions, CONNECT_MS)
        except KafkaError as error:
            raise self._failure(error) from None
        if offsets is None:
            self.offsets = dict(first if start == "earliest" else self.ends)
        elif self._is_another(topic_id, self.topic_id):
            self._report_recreation(offsets)
            self.offsets = first
        else:
            self.offsets = {number: offsets.get(number, 0) for number in partitions}
        self._seek()
        for number in partitions:
            self._move_into_range(number, first[number], self.ends[number], None)

    def poll(self) -> Iterator[Messages]:
        """What arrives within a tenth of a second, a partition at a time."""
        try:
            fetched = self._fetch()
        except (RetriableError, UnknownBrokerIdError):
            time.sleep(_POLL_MS / 1000)
            return
        except KafkaError as error:
            raise self._failure(error) from None
        self._connection.watch(self._notify)
        if fetched:
            # A fetch goes by the topic's name, so it may have come from a new topic of that name.
            self._connection.refresh()
        if self._topic_changed():
            return
        for partition, records in fetched.items():
            number = partition.partition
            for messages in unpack(number, records, self.offsets[number]):
                self.offsets[number] = messages.offsets[-1] + 1
                yield messages
        # Transaction markers and aborted messages move the position with nothing to show for it.
        for number in self.offsets:
            self.offsets[number] = self._consumer.position(self._partition(number), timeout_ms=0)

    def lag(self) -> int:
        """How many offsets lie between `offsets` and the end, as last heard of."""
        return sum(
            max(0, self._end(number) - offset) for number, offset in self.offsets.copy().items()
        )

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=_LOOKUP_MS)

    def _fetch(self) -> dict[TopicPartition, list[Any]]:
        try:
            return self._consumer.poll(_POLL_MS)
        except LogTruncationError as error:
            if not self._topic_changed():
                for partition, agreed in error.divergent_offsets.items():
                    self._recover(partition.partition, agreed.offset if agreed else None)
        except OffsetOutOfRangeError as error:
            for partition in error.args[0]:
                self._recover(partition.partition, None)
        return {}

    def _recover(self, number: int, agreed: int | None) -> None:
        first, end = (bounds[number] for bounds in self._bounds([number], _LOOKUP_MS))
        self._connection.refresh()
        if not self._topic_changed():
            self._move_into_range(number, first, end, agreed)

    def _move_into_range(self, number: int, first: int, end: int, agreed: int | None) -> None:
        """Move to the nearest offset that exists, and say what that cost.

        `agreed` is where a new leader's log parts from the one that was read.
        """
        wanted, place = self.offsets[number], f"partition {number} of {self._topic!r}"
        if wanted < first:
            self._notify("warning", expiry_warning(self._topic, number, wanted, first))
            self.offsets[number] = first
        elif agreed is not None or wanted > end:
            self.offsets[number] = end if agreed is None else agreed
            self._notify(
                "warning",
                f"{place} was cut back from offset {wanted} to {self.offsets[number]}: the broker "
                "lost those messages, and any that replaced them may be missed",
            )
        self._consumer.seek(self._partition(number), self.offsets[number])

    def _topic_changed(self) -> bool:
        """Follow a topic that was recreated or has grown. If so, what was fetched is void."""
        cluster = self._connection.cluster
        partitions = cluster.partitions_for_topic(self._topic)
        topic_id = cluster.topic_id(self._topic)
        if not partitions:
            if not self._deleted:
                self._notify("warning", f"the topic {self._topic!r} is gone; waiting for it")
            self._deleted = True
            return False
        self._deleted = False
        if self._is_another(self.topic_id, topic_id):
            self._report_recreation(self.offsets)
            self.topic_id, self.offsets, self.ends = str(topic_id), {}, {}
        elif partitions <= self.offsets.keys():
            return False
        self.offsets = dict.fromkeys(sorted(partitions), 0) | self.offsets
        self._seek()
        return True

    def _report_recreation(self, offsets: dict[int, int]) -> None:
        self._notify(
            "warning",
            f"the topic {self._topic!r} was deleted and recreated: whatever the old one held past "
            f"the offsets {offsets} is lost; the models go on with the new one, from its start",
        )

    def _seek(self) -> None:
        self._consumer.assign([self._partition(number) for number in self.offsets])
        for number, offset in self.offsets.items():
            self._consumer.seek(self._partition(number), offset)

    def _bounds(
        self, numbers: Iterable[int], timeout_ms: int
    ) -> tuple[dict[int, int], dict[int, int]]:
        partitions = [self._partition(number) for number in numbers]
        first = self._consumer.beginning_offsets(partitions, timeout_ms)
        end = self._consumer.end_offsets(partitions, timeout_ms)
        return {p.partition: first[p] for p in partitions}, {
            p.partition: end[p] for p in partitions
        }

    def _end(self, number: int) -> int:
        try:
            return self._consumer.highwater(self._partition(number)) or self.ends.get(number, 0)
        except KafkaError:
            return 0

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)

    def _failure(self, error: KafkaError) -> RunError:
        if isinstance(error, TopicAuthorizationFailedError):
            return not_allowed(self._address)
        return RunError(f"cannot read {self._address}: {error}")

    @staticmethod
    def _is_another(old: object, new: object) -> bool:
        return old is not None and new is not None and str(old) != str(new)


def expiry_warning(topic: str, partition: int, wanted: int, first: int) -> str:
    return (
        f"offsets {wanted} to {first - 1} of partition {partition} of {topic!r} expired before "
        f"they were read: up to {first - wanted:,} messages are lost; going on from offset {first}"
    )
