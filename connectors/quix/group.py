"""The topics and offsets that a group of workers needs before it starts."""

from kafka import KafkaAdminClient, OffsetSpec, TopicPartition
from kafka.structs import OffsetAndMetadata

from ..kafka.address import Address
from ..kafka.connection import CONNECT_MS, Connection
from ..kafka.settings import ClientSettings


def prepare_group(source: Address, client: ClientSettings, group: str, start: str) -> None:
    """Trouble is a `KafkaError`, which may pass."""
    connection = Connection(KafkaAdminClient, source, client, request_timeout_ms=CONNECT_MS)
    with connection.client as admin:
        partitions = len(admin.describe_topics([source.topic])[0]["partitions"])
        # Quix refuses to start unless the changelog has grown with its topic.
        changelog = f"changelog__{group}--{source.topic}--default"
        if 0 < len(admin.describe_topics([changelog])[0]["partitions"]) < partitions:
            admin.create_partitions({changelog: partitions}, raise_errors=False)
        # A consumer told to start at the end would also skip readings of the regrouped topic,
        # of a new partition, and after an expired offset.
        if start == "latest" and not admin.list_group_offsets(group)[group]:
            places = [TopicPartition(source.topic, number) for number in range(partitions)]
            ends = admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))
            admin.alter_group_offsets(
                group, {place: OffsetAndMetadata(end.offset, "", -1) for place, end in ends.items()}
            )
