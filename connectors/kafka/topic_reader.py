"""Every partition of a topic, read from known offsets, and never with a silent jump."""

import time
from collections.abc import Iterable, Iterator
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
    """`offsets` holds, by partition, the offset after the last message that `poll` has yielded.

    A broker that loses messages gives their offsets to new ones, under a later leader epoch. So
    `epochs` holds the epoch that each offset belongs to, and the broker can tell where they part.
    """

    def __init__(
        self, address: Address, settings: ClientSettings, facts: TopicFacts, notify: Notify
    ) -> None:
        self._address, self._topic, self._notify = address, address.topic, notify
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
        self._consumer = self.connection.client
        if kafka.__version__.startswith("3.0."):
            from .whole_batches import fetch_whole_batches

            fetch_whole_batches(self._consumer)
        self._partitions = facts.partitions
        self._deleted = False
        self.topic_id = facts.topic_id
        self.offsets: dict[int, int] = {}
        self.epochs: dict[int, int] = {}
        #: Where the committed messages ended when reading began.
        self.ends: dict[int, int] = {}

    def begin(self, start: str, position: dict[str, Any] | None) -> None:
        """Go on from what `position()` once gave; without that, from `start`."""
        partitions = range(self._partitions)
        self._consumer.assign([self._partition(number) for number in partitions])
        try:
            first, self.ends = self._bounds(partitions, CONNECT_MS)
            if position is None:
                self.offsets = dict(first if start == "earliest" else self.ends)
            elif self._is_another(position["topic_id"], self.topic_id):
                self._report_recreation(by_partition(position["offsets"]))
                self.offsets = dict(first)
            else:
                stored = by_partition(position["offsets"])
                self.offsets = {number: stored.get(number, 0) for number in partitions}
                self.epochs = by_partition(position.get("epochs", {}))
            self._seek()
            # The first call asks the brokers about the epochs, and the second hears the answer.
            with self._recovering():
                for _ in range(2):
                    self._consumer.position(self._partition(0), CONNECT_MS)
        except KafkaError as error:
            raise self._failure(error) from None
        for number, end in self.ends.items():
            if not first.get(number, 0) <= self.offsets[number] <= end:
                self._move(number, first[number], end, None)

    def position(self) -> dict[str, Any]:
        """Where reading has come to, as JSON."""
        return {
            "topic_id": self.topic_id,
            "offsets": {str(number): offset for number, offset in self.offsets.items()},
            "epochs": {str(number): epoch for number, epoch in self.epochs.items()},
        }

    def poll(self) -> Iterator[Messages]:
        """What arrives within a tenth of a second, a partition at a time."""
        try:
            with self._recovering():
                yield from self._fetch()
        except (RetriableError, UnknownBrokerIdError):
            time.sleep(_POLL_MS / 1000)
        except KafkaError as error:
            raise self._failure(error) from None

    def lag(self) -> int:
        """How many offsets lie between `offsets` and the end, as last heard of."""
        return sum(
            max(0, self._end(number) - offset) for number, offset in self.offsets.copy().items()
        )

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=_LOOKUP_MS)

    def _fetch(self) -> Iterator[Messages]:
        self.connection.watch(self._notify)
        if fetched := self._consumer.poll(_POLL_MS):
            # A fetch goes by the topic's name, so it may have come from a new topic of that name.
            self.connection.refresh()
        if self._topic_changed():
            return
        for partition, records in fetched.items():
            number = partition.partition
            for messages, epoch in unpack(number, records, self.offsets[number]):
                self.offsets[number], self.epochs[number] = messages.offsets[-1] + 1, epoch
                yield messages
        # Transaction markers and aborted messages move the position with nothing to show for it.
        for number, offset in self.offsets.items():
            if (moved := self._consumer.position(self._partition(number), timeout_ms=0)) > offset:
                self.offsets[number], self.epochs[number] = moved, self._present_epoch(number)

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """Hear that the broker no longer has some offsets as they were read, and go on."""
        lost: dict[TopicPartition, Any] = {}
        try:
            yield
        except LogTruncationError as error:
            lost = error.divergent_offsets
        except OffsetOutOfRangeError as error:
            lost = dict.fromkeys(error.args[0])
        for (_, number), agreed in lost.items():
            first, end = (bounds[number] for bounds in self._bounds([number], _LOOKUP_MS))
            self.connection.refresh()
            if self._topic_changed():
                return
            self._move(number, first, end, agreed and agreed.offset)

    def _move(self, number: int, first: int, end: int, agreed: int | None) -> None:
        """Go on from the best offset that exists, and say what that cost.

        `agreed` is where the broker's log parts from the one that was read, if it can tell.
        """
        wanted, place = self.offsets[number], f"partition {number} of {self._topic!r}"
        offset = max(first, min(wanted, end) if agreed is None else agreed)
        if wanted < first:
            sentence = expiry_warning(self._topic, number, wanted, first)
        elif agreed is not None:
            sentence = (
                f"{place} was cut back from offset {wanted} to {agreed}: the broker lost messages "
                "that were already learned; going on with those that replaced them"
            )
        else:
            cut = f"from offset {wanted} to {offset}" if offset < wanted else f"before {wanted}"
            sentence = (
                f"{place} was cut back {cut}: the broker lost messages, "
                "and any that replaced them may be missed"
            )
        self._notify("warning", sentence)
        self.offsets[number], self.epochs[number] = offset, self._present_epoch(number)
        self.ends[number] = min(self.ends.get(number, 0), end)
        self.connection.seek(self._partition(number), offset, self.epochs[number])

    def _present_epoch(self, number: int) -> int:
        epoch = self.connection.cluster.leader_epoch_for_partition(self._partition(number))
        return -1 if epoch is None else epoch

    def _topic_changed(self) -> bool:
        """Follow a topic that was recreated or has grown. If so, what was fetched is void."""
        cluster = self.connection.cluster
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
            self.topic_id, self.offsets, self.epochs, self.ends = str(topic_id), {}, {}, {}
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
            epoch = self.epochs.setdefault(number, self._present_epoch(number))
            self.connection.seek(self._partition(number), offset, epoch)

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


def by_partition(stored: dict[str, int]) -> dict[int, int]:
    return {int(number): value for number, value in stored.items()}


def expiry_warning(topic: str, partition: int, wanted: int, first: int) -> str:
    return (
        f"offsets {wanted} to {first - 1} of partition {partition} of {topic!r} expired before "
        f"they were read: up to {first - wanted:,} messages are lost; going on from offset {first}"
    )
