"""The topics and offsets that a group of workers needs before it starts."""

import time

from kafka import IsolationLevel, KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition
from kafka.errors import NoError, RetriableError, UnknownMemberIdError

from ..kafka.address import Address
from ..kafka.client_settings import ClientSettings
from ..kafka.connection import CONNECT_MS, Connection


def prepare_group(source: Address, client: ClientSettings, group: str, start: str) -> None:
    """Trouble is a `KafkaError`, which may pass."""
    connection = Connection(KafkaAdminClient, source, client, request_timeout_ms=CONNECT_MS)
    with connection.client as admin:
        partitions = len(admin.describe_topics([source.topic])[0]["partitions"])
        # Quix refuses to start unless the changelog has grown with its topic.
        changelog = f"changelog__{group}--{source.topic}--default"
        if 0 < len(admin.describe_topics([changelog])[0]["partitions"]) < partitions:
            admin.create_partitions({changelog: partitions}, raise_errors=False)
        if start == "latest":
            _start_at_end(
                admin, group, [TopicPartition(source.topic, n) for n in range(partitions)]
            )


def _start_at_end(admin: KafkaAdminClient, group: str, places: list[TopicPartition]) -> None:
    """Give a new group the present end as its offsets.

    A consumer told to start at the end would also skip readings of the regrouped topic, of a new
    partition, and after an expired offset.
    """
    deadline = time.monotonic() + CONNECT_MS / 1000
    while True:
        try:
            if admin.list_group_offsets(group)[group]:
                return
            wanted = dict.fromkeys(places, OffsetSpec.LATEST)
            ends = admin.list_partition_offsets(wanted, IsolationLevel.READ_COMMITTED)
            offsets = {place: OffsetAndMetadata(end.offset, "", -1) for place, end in ends.items()}
            for outcome in admin.alter_group_offsets(group, offsets).values():
                # An unknown member means that another worker has started the group already.
                if outcome not in (NoError, UnknownMemberIdError):
                    raise outcome()
            return
        except RetriableError:  # a cluster's first group has to wait for its coordinator
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)
