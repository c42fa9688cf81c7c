"""Which topics there are: making sure of them before a run, and finding new ones during it."""

import re
import threading
import time
from collections import deque
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kafka.errors import KafkaError, TopicAuthorizationFailedError, UnknownTopicOrPartitionError

from ..core.errors import RunError
from .address import Address
from .client_settings import ClientSettings
from .connection import admin_connection

#: A topic made a moment ago may not have reached every broker yet.
_PATIENCE_SECONDS = 2.0
_SEARCH_SECONDS = 5.0
_TOPICS_LISTED = 10


@dataclass(frozen=True)
class TopicFacts:
    """A topic as its cluster describes it."""

    cluster_id: str | None
    #: New each time that a topic of this name is created. None before Kafka 2.8.
    topic_id: str | None
    partitions: int


def describe(address: Address, settings: ClientSettings, *, create: bool = False) -> TopicFacts:
    """Describe a topic, or say why it cannot be used. With `create`, an absent one is made."""
    return describe_all(address, settings, create=create)[1][address.topic]


def describe_all(
    address: Address, settings: ClientSettings, *, create: bool = False
) -> tuple[str | None, dict[str, TopicFacts]]:
    """The cluster's id, and the topics that the address names or matches."""
    connection = admin_connection(address, settings)
    with connection.client as admin:
        try:
            found = {
                name: _named(admin, replace(address, topic=name), create) for name in address.names
            }
            if address.patterns:
                found |= _matching(admin, address, found)
        except KafkaError:
            advertised = ", ".join(f"{b.host}:{b.port}" for b in connection.cluster.brokers())
            raise RunError(
                f"Kafka at {address.brokers} sends its clients on to {advertised}, which cannot "
                "be reached from here; check the broker's advertised.listeners"
            ) from None
    cluster_id = connection.cluster.cluster_id
    return cluster_id, {name: _facts(cluster_id, topic) for name, topic in found.items()}


class TopicFinder:
    """Looks for new topics that match, on a thread of its own, so that reading never waits."""

    def __init__(self, address: Address, settings: ClientSettings, known: Iterable[str]) -> None:
        self._address, self._settings, self._known = address, settings, set(known)
        self.found: deque[tuple[str, TopicFacts]] = deque()
        self._closed = threading.Event()
        if address.patterns:
            threading.Thread(target=self._work, name="streamhmm-topics", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _work(self) -> None:
        while not self._closed.is_set():
            with (
                suppress(KafkaError, RunError),
                admin_connection(self._address, self._settings).client as admin,
            ):
                while not self._closed.wait(_SEARCH_SECONDS):
                    for name, topic in _matching(admin, self._address, self._known).items():
                        self._known.add(name)
                        self.found.append((name, _facts(None, topic)))
            self._closed.wait(_SEARCH_SECONDS)


def _named(admin: Any, address: Address, create: bool) -> dict[str, Any]:
    name = address.topic
    topic = admin.describe_topics([name])[0]
    if create and topic["error_code"] == UnknownTopicOrPartitionError.errno:
        admin.create_topics([name], raise_errors=False)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not topic["partitions"] and time.monotonic() < deadline:
        time.sleep(0.2)
        topic = admin.describe_topics([name])[0]
    if topic["error_code"] == TopicAuthorizationFailedError.errno:
        raise not_allowed(address)
    if not topic["partitions"]:
        raise _absent(address, admin.list_topics(), create)
    return topic


def _matching(admin: Any, address: Address, known: Container[str]) -> dict[str, Any]:
    topics = {topic["name"]: topic for topic in admin.describe_topics() if topic["partitions"]}
    return {n: topics[n] for n in sorted(topics) if n not in known and address.matches(n)}


def _facts(cluster_id: str | None, topic: dict[str, Any]) -> TopicFacts:
    return TopicFacts(cluster_id, topic["topic_id"], len(topic["partitions"]))


def is_same_topic(source: str, output: str, kafka_config: str | None) -> bool:
    """One cluster goes by many names, so ask the brokers unless the addresses show it."""
    reading, writing = Address.parse(source, several=True), Address.parse(output)
    if not reading.matches(writing.topic):
        return False
    if set(map(_spelling, reading.servers)) & set(map(_spelling, writing.servers)):
        return True
    client = ClientSettings.read(kafka_config)
    return describe_all(reading, client)[0] == describe(writing, client, create=True).cluster_id


def _spelling(server: str) -> str:
    return re.sub(r"^(127\.0\.0\.1|\[::1\]):", "localhost:", server.lower())


def not_allowed(address: Address) -> RunError:
    return RunError(f"this login is not allowed to use {address}; check the topic's ACLs")


def _absent(address: Address, topics: list[str], tried_to_create: bool) -> RunError:
    absent = f"Kafka at {address.brokers} has no topic {address.topic!r}"
    if tried_to_create:
        return RunError(f"{absent}, and did not let it be created; create it first")
    names = sorted(name for name in topics if not name.startswith("_"))
    more = ", …" if len(names) > _TOPICS_LISTED else ""
    return RunError(f"{absent}; it has {', '.join(names[:_TOPICS_LISTED]) or 'none'}{more}")
