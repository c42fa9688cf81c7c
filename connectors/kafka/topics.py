"""Making sure, before a run, that a topic is there and can be reached."""

import re
import time
from dataclasses import dataclass

from kafka.errors import KafkaError, TopicAuthorizationFailedError, UnknownTopicOrPartitionError

from ..core.errors import RunError
from .address import Address
from .client_settings import ClientSettings
from .connection import admin_connection

#: A topic made a moment ago may not have reached every broker yet.
_PATIENCE_SECONDS = 2.0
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
    connection = admin_connection(address, settings)
    name = address.topic
    with connection.client as admin:
        try:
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
        except KafkaError:
            advertised = ", ".join(f"{b.host}:{b.port}" for b in connection.cluster.brokers())
            raise RunError(
                f"Kafka at {address.brokers} sends its clients on to {advertised}, which cannot "
                "be reached from here; check the broker's advertised.listeners"
            ) from None
    return TopicFacts(connection.cluster.cluster_id, topic["topic_id"], len(topic["partitions"]))


def is_same_topic(source: str, output: str, kafka_config: str | None) -> bool:
    """One cluster goes by many names, so ask the brokers unless the addresses show it."""
    reading, writing = Address.parse(source), Address.parse(output)
    if reading.topic != writing.topic:
        return False
    if set(map(_spelling, reading.servers)) & set(map(_spelling, writing.servers)):
        return True
    client = ClientSettings.read(kafka_config)
    return describe(reading, client).cluster_id == describe(writing, client, create=True).cluster_id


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
