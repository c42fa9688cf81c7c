"""Records, stays or events to an MQTT broker, at least once and in order, under `prefix/KEY`."""

import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from ..core.errors import RunError
from ..core.sink import Results, SinkOptions
from ..core.source import Notify
from ..sinks.records import json_records
from ..sinks.rows import Rows
from .address import MAX_TOPIC_BYTES, Address
from .client_settings import ClientSettings
from .connection import Connection, client_id
from .fast_client import FastClient

#: `write` waits when this many are unconfirmed.
_MOST_UNCONFIRMED = 20_000
#: How many are on their way at once, where the broker names no lower limit. MQTT 3.1.1 cannot.
_IN_FLIGHT = {True: 1000, False: 20}
#: How long a stop waits for a broker that confirms nothing.
_STOP_SECONDS = 10.0
#: mosquitto hangs up on a topic with more.
_MOST_LEVELS = 200
_HEADER_BYTES = 16


class MqttSink(Connection):
    """Publishes at QoS 1. While the broker is away it waits, until `stopping()`."""

    def __init__(self, url: str, options: SinkOptions, notify: Notify) -> None:
        address = Address.parse(url)
        super().__init__(address, ClientSettings.read(options.mqtt_config, address), notify)
        self._prefix, self._stopping = address.prefix(), options.stopping
        self._queue: deque[tuple[str, bytes]] = deque()
        self._in_flight = 0
        # A second client with the id of the source, or of another target, would throw it off.
        given, own = self.settings.client_id, client_id(uuid.uuid4())
        self.open(f"{given}-{own[-6:]}" if given else own, lasting=False)

    def write(self, results: Results) -> None:
        keys = map(results.keys.__getitem__, results.key_index.tolist())
        self._publish(zip(keys, json_records(results), strict=True))

    def write_rows(self, rows: Rows) -> None:
        self._publish(zip(rows.keys, rows.json(), strict=True))

    def flush(self) -> None:
        self._confirm(0, self._stopping)

    def close(self) -> None:
        try:
            self._confirm(0, lambda: True)
        finally:
            super().close()

    def is_connected(self) -> bool:
        return self.connected

    def prepare(self, client: FastClient) -> None:
        client.max_inflight_messages = 0  # `turn` keeps to the limit that the broker names
        client.on_publish = self._on_answer

    def begin(self, session_present: bool) -> None:
        if getattr(self.limits, "MaximumQoS", 1) == 0:
            self._fail("the broker takes nothing at QoS 1")

    def turn(self) -> bool:
        most = min(_IN_FLIGHT[self._modern], getattr(self.limits, "ReceiveMaximum", 65_535))
        if self.connected and self._queue and self._in_flight < most:
            with self.client.gathering():
                while self._queue and self._in_flight < most:
                    self.client.publish(*self._queue.popleft(), qos=1)
                    self._in_flight += 1
        return True

    def _publish(self, messages: Iterable[tuple[str | None, bytes]]) -> None:
        largest = getattr(self.limits, "MaximumPacketSize", 1 << 28) - _HEADER_BYTES
        ready = []
        for key, value in messages:
            topic, size = _topic(self._prefix, key)
            if size <= MAX_TOPIC_BYTES and size + len(value) <= largest:
                ready.append((topic, value))
            else:  # It would fail again after every restart.
                self._notify(
                    "warning",
                    f"a record that starts {value[:60]!r} is not sent: it or its topic is longer "
                    f"than {self.address.broker} takes",
                )
        with self.changed:
            self._queue += ready
            self.turn()
        self._confirm(_MOST_UNCONFIRMED, self._stopping)

    def _confirm(self, most_left: int, stopping: Callable[[], bool]) -> None:
        """Wait until no more than `most_left` records are unconfirmed."""
        answers, last_progress = self._packets, time.monotonic()
        with self.changed:
            self.check()
            while len(self._queue) + self._in_flight > most_left:
                self.changed.wait(0.2)
                if answers != self._packets:
                    answers, last_progress = self._packets, time.monotonic()
                elif stopping() and time.monotonic() - last_progress > _STOP_SECONDS:
                    self._fail("the broker is gone")
                self.check()

    def _on_answer(self, _client: Any, _data: Any, _mid: int, reason: Any, _more: Any) -> None:
        self._packets += 1
        self._in_flight -= 1
        if reason.is_failure:
            self._fail(f"the broker says: {reason}")

    def _fail(self, cause: str) -> None:
        self.failure = self.failure or RunError(
            f"records did not reach {self._prefix} on {self.address.broker} ({cause}); "
            "a run that resumes from a checkpoint sends them again"
        )


@lru_cache(maxsize=1 << 16)
def _topic(prefix: str, key: str | None) -> tuple[str, int]:
    """The topic and its size. What a topic cannot hold is written as in a URL: + as %2B."""
    topic = prefix
    if key is not None:
        barred = "[+#/]" if prefix.count("/") + key.count("/") + 2 > _MOST_LEVELS else "[+#]"
        topic += "/" + "".join(
            c if c.isprintable() and not re.match(barred, c) else quote(c, "", errors="replace")
            for c in key
        )
    return topic, len(topic.encode())
