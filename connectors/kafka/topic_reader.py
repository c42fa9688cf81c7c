"""Every partition of a topic, read from known offsets, and never with a silent jump."""

from collections.abc import Iterable, Iterator
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from ..core.source import Notify
from ..decode.messages.decoder import Messages
from .connection import CONNECT_MS, Connection
from .topics import TopicFacts
from .unpacking import unpack

LOOKUP_MS = 2_000


class TopicReader:
    """`offsets` holds, by partition, the offset after the last message that `take` has yielded.

    A broker that loses messages gives their offsets to new ones, under a later leader epoch. So
    `epochs` holds the epoch that each offset belongs to, and the broker can tell where they part.
    """

    def __init__(
        self, connection: Connection, topic: str, facts: TopicFacts, notify: Notify
    ) -> None:
        self.connection, self._consumer = connection, connection.client
        self._topic, self._notify = topic, notify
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
        self._first, self.ends = self._bounds(partitions, CONNECT_MS)
        if position is None:
            self.offsets = dict(self._first if start == "earliest" else self.ends)
        elif self._is_another(position["topic_id"], self.topic_id):
            self._report_recreation(by_partition(position["offsets"]))
            self.offsets = dict(self._first)
        else:
            stored = by_partition(position["offsets"])
            self.offsets = {number: stored.get(number, 0) for number in partitions}
            self.epochs = by_partition(position.get("epochs", {}))
        self._seek()

    def check_bounds(self) -> None:
        """After `begin`, once the brokers have been asked about the epochs."""
        for number, end in self.ends.items():
            if not self._first.get(number, 0) <= self.offsets[number] <= end:
                self._move(number, self._first[number], end, None)

    def position(self) -> dict[str, Any]:
        """Where reading has come to, as JSON."""
        return {
            "topic_id": self.topic_id,
            "offsets": {str(number): offset for number, offset in self.offsets.items()},
            "epochs": {str(number): epoch for number, epoch in self.epochs.items()},
        }

    def lag(self) -> int:
        """How many offsets lie between `offsets` and the end, as last heard of."""
        return sum(
            max(0, self._end(number) - offset) for number, offset in self.offsets.copy().items()
        )

    def is_at_end(self) -> bool:
        return all(self.offsets[number] >= end for number, end in self.ends.items())

    def take(self, number: int, records: list[Any], headers: bool) -> Iterator[Messages]:
        """What was fetched from a partition."""
        for messages, epoch in unpack(number, records, self.offsets[number], headers):
            self.offsets[number], self.epochs[number] = messages.offsets[-1] + 1, epoch
            yield messages

    def pass_markers(self) -> None:
        """Transaction markers and aborted messages move the position, and show nothing for it."""
        for number, offset in self.offsets.items():
            if (moved := self._consumer.position(self._partition(number), timeout_ms=0)) > offset:
                self.offsets[number], self.epochs[number] = moved, self._present_epoch(number)

    def recover(self, number: int, agreed: int | None) -> bool:
        """Go on after the broker lost an offset. False if that is as the topic has changed."""
        first, end = (bounds[number] for bounds in self._bounds([number], LOOKUP_MS))
        self.connection.refresh()
        if self.has_changed():
            return False
        self._move(number, first, end, agreed)
        return True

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

    def has_changed(self) -> bool:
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
        others = [one for one in self._consumer.assignment() if one.topic != self._topic]
        self._consumer.assign([*others, *map(self._partition, self.offsets)])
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
