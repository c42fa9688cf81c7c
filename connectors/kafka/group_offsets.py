"""Offsets committed to a consumer group, for lag monitors. Nothing reads them back."""

import threading
from contextlib import suppress

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, NoError, RetriableError, UnknownTopicOrPartitionError

from ..core.errors import RunError
from ..core.source import Notify
from .address import Address
from .client_settings import ClientSettings
from .connection import admin_connection

_RETRY_SECONDS = 1.0
_CLOSE_SECONDS = 5.0

#: By topic and partition.
Offsets = dict[str, dict[int, int]]


def set_offsets(admin: KafkaAdminClient, group: str, topic: str, offsets: dict[int, int]) -> None:
    """Set a group's offsets by partition, without joining it. A refusal is a `KafkaError`."""
    request = {TopicPartition(topic, n): OffsetAndMetadata(at, "", -1) for n, at in offsets.items()}
    for outcome in admin.alter_group_offsets(group, request).values():
        if outcome is not NoError:
            raise outcome()


class GroupCommitter:
    """Commits on a thread of its own, so that trouble with the group never holds up reading."""

    def __init__(
        self, address: Address, settings: ClientSettings, group: str, notify: Notify
    ) -> None:
        self._address, self._settings, self._group, self._notify = address, settings, group, notify
        self._changed = threading.Condition()
        self._wanted: Offsets | None = None
        self._closed = self._warned = False
        self._thread = threading.Thread(target=self._work, name="streamhmm-group", daemon=True)
        self._thread.start()

    def commit(self, offsets: Offsets) -> None:
        """Commit soon, in place of any offsets that are still waiting."""
        with self._changed:
            self._wanted = offsets
            self._changed.notify_all()

    def close(self) -> None:
        """Give the last commit a few seconds."""
        with self._changed:
            self._changed.wait_for(lambda: self._wanted is None, _CLOSE_SECONDS)
            self._closed = True
            self._changed.notify_all()
        self._thread.join(_RETRY_SECONDS)

    def _work(self) -> None:
        while self._next() is not None:
            # An admin client never forgets a coordinator, so each failure gets a new client.
            try:
                with admin_connection(self._address, self._settings).client as admin:
                    while (offsets := self._next()) is not None:
                        self._send(admin, offsets)
            except (KafkaError, RunError):
                with self._changed:
                    self._changed.wait_for(lambda: self._closed, _RETRY_SECONDS)

    def _next(self) -> Offsets | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._wanted is not None)
            return None if self._closed else self._wanted

    def _send(self, admin: KafkaAdminClient, offsets: Offsets) -> None:
        try:
            for topic, own in offsets.items():
                with suppress(UnknownTopicOrPartitionError):  # It was deleted.
                    set_offsets(admin, self._group, topic, own)
        except RetriableError:
            raise
        except KafkaError as error:
            if not self._warned:
                self._warned = True
                self._notify(
                    "warning",
                    f"Kafka refuses offsets for the group {self._group!r} ({type(error).__name__}),"
                    " so lag monitors will not see this run; name a group of its own with --group",
                )
        with self._changed:
            if self._wanted is offsets:
                self._wanted = None
                self._changed.notify_all()
