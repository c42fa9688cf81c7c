"""A kafka-python client that fails fast at the start, and afterwards outlasts any outage.

Three things have no public way, and go undone where the library's private parts have changed:
finding brokers that have moved, checking a stored offset against its leader epoch, and ending the
thread of a producer that cannot deliver.
"""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError
from kafka.net.compat import KafkaNetClient

from ..core.errors import RunError
from ..core.source import Notify
from .address import Address
from .client_settings import ClientSettings
from .diagnosis import explain, logged_failures

CONNECT_MS = 8_000
_BACKOFF_MS = {"reconnect_backoff_ms": 100, "reconnect_backoff_max_ms": 5_000}
#: How soon a new partition or a recreated topic is noticed, at one small request each time.
_METADATA_MS = 2_000
#: A shorter gap is an ordinary reconnection, and not worth a warning.
_OUTAGE_SECONDS = 2.0
_REDISCOVER_SECONDS = 10.0


class Connection:
    """Holds `client`, an instance of `kind`: a consumer, a producer or an admin client."""

    def __init__(
        self, kind: Any, address: Address, settings: ClientSettings, **options: Any
    ) -> None:
        self._address = address
        self._network: Any = None
        self._last_heard = self._last_rediscovery = time.monotonic()
        self._away = False
        if settings.login:
            for name in ("kafka.net.connection", "kafka.protocol.parser"):
                logging.getLogger(name).addFilter(_hide_raw_requests)
        self._tokens = settings.login.tokens if settings.login else None
        if self._tokens:
            self._tokens.get()  # Here a failure can say why, and holds up no other request.
        with logged_failures() as failures:
            try:
                self.client = kind(
                    bootstrap_servers=list(address.servers),
                    bootstrap_timeout_ms=CONNECT_MS,
                    metadata_max_age_ms=_METADATA_MS,
                    kafka_client=self._keep_network,
                    **_BACKOFF_MS,
                    **settings.kafka_python(),
                    **options,
                )
            except (KafkaError, OSError) as error:
                # A client that fails to start leaves its thread running.
                if self._network is not None:
                    self._network.close()
                log = failures.getvalue() + repr(error)
                raise RunError(explain(address, settings, log)) from None

    @property
    def cluster(self) -> Any:
        """The client's picture of the cluster. Reading it never blocks."""
        return self._network.cluster

    def refresh(self) -> None:
        """Bring `cluster` up to date, unless that takes over a second."""
        done = threading.Event()
        self.cluster.request_update().add_both(lambda _: done.set())
        done.wait(1.0)

    def is_connected(self) -> bool:
        """Whether any broker of the cluster is. Any thread may ask, and it never blocks."""
        return any(self._network.connected(broker.node_id) for broker in self.cluster.brokers())

    def watch(self, notify: Notify) -> None:
        """Report an outage and its end. Call it while waiting; the client retries by itself."""
        now = time.monotonic()
        if self._tokens and (trouble := self._tokens.news()):
            notify("warning", f"the OAuth token was not renewed, since {trouble}; retrying")
        if self.is_connected():
            if self._away:
                notify("note", f"Kafka at {self._address.brokers} is back")
            self._away, self._last_heard = False, now
        elif now - self._last_heard > _OUTAGE_SECONDS:
            if not self._away:
                notify(
                    "warning", f"lost Kafka at {self._address.brokers}; retrying until it is back"
                )
            self._away = True
            # Brokers may come back at other addresses, which only the first ones can tell.
            if now - self._last_rediscovery > _REDISCOVER_SECONDS:
                self._last_rediscovery = now
                with suppress(AttributeError):
                    self._network._manager.bootstrap_async(CONNECT_MS)

    def seek(self, partition: TopicPartition, offset: int, epoch: int) -> None:
        """For a consumer, which raises `LogTruncationError` if `epoch` ended before `offset`."""
        self.client.seek(partition, offset)
        with suppress(AttributeError):
            self.client._subscription.seek(partition, OffsetAndMetadata(offset, "", epoch))

    def abandon_records(self) -> None:
        """For a producer, whose own `close` fails on waiting records before it ends its thread."""
        with suppress(AttributeError):
            self.client._sender.force_close()
            self.client._sender.join(CONNECT_MS / 1000)

    def _keep_network(self, **config: Any) -> Any:
        self._network = KafkaNetClient(**config)
        return self._network


def admin_connection(address: Address, settings: ClientSettings) -> Connection:
    return Connection(KafkaAdminClient, address, settings, request_timeout_ms=CONNECT_MS)


def _hide_raw_requests(record: logging.LogRecord) -> bool:
    """At the debug level these loggers print every request, the login among them."""
    return record.levelno > logging.DEBUG
