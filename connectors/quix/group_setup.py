"""The topics and offsets that a group of workers needs before it starts."""

import time
from contextlib import suppress

from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaError, RetriableError, UnknownMemberIdError

from ..kafka.address import Address
from ..kafka.client_settings import ClientSettings
from ..kafka.connection import CONNECT_MS, admin_connection
from ..kafka.group_offsets import set_offsets

#: The Java producer's default, which nearly every topic takes.
_SAFE_BATCH_BYTES = 16_384


def largest_batch(output: Address, client: ClientSettings) -> int:
    """A topic's limit holds for a whole batch, and librdkafka does not split one that is over."""
    with admin_connection(output, client).client as admin:
        try:
            found = admin.describe_configs([ConfigResource("topic", output.topic)], False, "all")
            return int(found["topic"][output.topic]["max.message.bytes"]["value"])
        except (KafkaError, KeyError):  # The login may write to it, and not see its settings.
            return _SAFE_BATCH_BYTES


def prepare_group(
    source: Address, topics: list[str], client: ClientSettings, group: str, start: str
) -> None:
    """Trouble is a `KafkaError`, which may pass."""
    with admin_connection(source, client).client as admin:
        sizes = {name: len(admin.describe_topics([name])[0]["partitions"]) for name in topics}
        for topic, partitions in sizes.items():
            # Quix refuses to start unless the changelog has grown with its topic.
            changelog = f"changelog__{group}--{topic}--default"
            if 0 < len(admin.describe_topics([changelog])[0]["partitions"]) < partitions:
                admin.create_partitions({changelog: partitions}, raise_errors=False)
        if start == "latest":
            with suppress(UnknownMemberIdError):  # Another worker has started the group already.
                _start_at_end(admin, group, sizes)


def _start_at_end(admin: KafkaAdminClient, group: str, sizes: dict[str, int]) -> None:
    """Give a new group the present end as its offsets.

    A consumer told to start at the end would also skip readings of the regrouped topic, of a new
    partition, and after an expired offset.
    """
    wanted = {TopicPartition(t, n): OffsetSpec.LATEST for t in sizes for n in range(sizes[t])}
    deadline = time.monotonic() + CONNECT_MS / 1000
    while True:
        try:
            if not admin.list_group_offsets(group)[group]:
                ends = admin.list_partition_offsets(wanted, IsolationLevel.READ_COMMITTED)
                for topic in sizes:
                    offsets = {p.partition: ends[p].offset for p in ends if p.topic == topic}
                    set_offsets(admin, group, topic, offsets)
            return
        except RetriableError:  # a cluster's first group has to wait for its coordinator
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)
