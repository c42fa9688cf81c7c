"""A worker's Quix application: its settings, its topics and its two stages."""

import logging
import uuid
from collections.abc import Callable
from typing import Any

from quixstreams import Application
from quixstreams.kafka import ConnectionConfig
from quixstreams.models import TopicConfig
from quixstreams.state.rocksdb import RocksDBOptions

from ..core.source import Notify
from ..daemon.model_files import Starts
from ..daemon.settings import Settings
from ..kafka.address import Address
from ..kafka.client_settings import ClientSettings
from ..schemas.translator import Translator
from .internals import LeavesSignalsAlone
from .partition_models import PartitionModels
from .stages import Outbox, RegroupedStage, SourceStage
from .stored_model import PART_BYTES

#: A record is visible once its transaction commits. Longer ones cost less for each reading.
_COMMIT_SECONDS = 0.5
_COMMIT_MESSAGES = 20_000
#: Sensors that began together refit together, so each message of a batch may bring a refit.
_LONGEST_BATCH_MS = 3_600_000
#: Models are read from the store only after a takeover, so large buffers would buy nothing.
_STORE = RocksDBOptions(write_buffer_size=8 << 20, block_cache_size=32 << 20)
_BYTES: dict[str, Any] = {"value_deserializer": "bytes", "value_serializer": "bytes"}


class WorkerApplication(LeavesSignalsAlone, Application):
    """Leaves signals and error reports to its caller."""

    def __init__(
        self, source: Address, client: ClientSettings, group: str, state_dir: str, batch_bytes: int
    ) -> None:
        # With no handler at all, Python would print Quix's warnings and their tracebacks.
        if not (logger := logging.getLogger("quixstreams")).handlers:
            logger.addHandler(logging.NullHandler())
        connection = {"bootstrap.servers": source.brokers, **client.librdkafka()}
        # Quix's connection has no place for the authority of a token endpoint.
        https = {name: value for name, value in connection.items() if name.startswith("https.")}
        super().__init__(
            ConnectionConfig.from_librdkafka_dict(connection, ignore_extras=True),
            consumer_group=group,
            processing_guarantee="exactly-once",
            auto_offset_reset="earliest",
            commit_interval=_COMMIT_SECONDS,
            commit_every=_COMMIT_MESSAGES,
            consumer_poll_timeout=0.1,
            consumer_extra_config={
                "session.timeout.ms": client.session_timeout_ms,
                "heartbeat.interval.ms": min(3000, client.session_timeout_ms // 5),
                "max.poll.interval.ms": _LONGEST_BATCH_MS,
                # Taking a partition asks for its offsets, which waits for the fetch before it.
                "fetch.wait.max.ms": 100,
                "topic.metadata.refresh.interval.ms": 10_000,
                **https,
            },
            producer_extra_config={
                "transaction.timeout.ms": client.transaction_timeout_ms,
                # An ACL can then cover the group's workers by prefix.
                "transactional.id": f"{group}-{uuid.uuid4()}",
                "batch.size": min(batch_bytes, 2 * PART_BYTES),
                **https,
            },
            state_dir=state_dir,
            rocksdb_options=_STORE,
            broker_availability_timeout=10,
            loglevel=None,
        )
        self._several = source.is_several

    def add_stages(
        self,
        settings: Settings,
        starts: Starts | None,
        sources: list[str],
        topics: dict[str, str],
        notify: Notify,
        on_bad: Callable[[str], None],
        on_rows: Callable[[int], None],
        stopping: Callable[[], bool],
    ) -> list[PartitionModels]:
        frames = [self._frames(name) for name in sources]
        stores = [
            [
                PartitionModels(frame, settings, "streamhmm", notify, on_bad, starts)
                for frame in pair
            ]
            for pair in frames
        ]
        outbox = Outbox(stores[0][0].quix, topics, notify)
        translator = Translator(settings.kafka_config, notify)
        for (source, regrouped), models in zip(frames, stores, strict=True):
            SourceStage(
                source,
                models[0],
                outbox,
                notify,
                regrouped=regrouped.topics[0].name,
                by_field=bool(settings.key),
                one_of_several=self._several,
                on_rows=on_rows,
                translator=translator,
                stopping=stopping,
            )
            RegroupedStage(regrouped, models[1], outbox, notify)
        stores[0][0].quix.flush_at_commits(outbox)
        return [store for pair in stores for store in pair]

    def _frames(self, name: str) -> list[Any]:
        """For a source topic, and for the topic that regroups its readings."""
        source = self.topic(name, **_BYTES)
        shape = TopicConfig(
            source.broker_config.num_partitions, source.broker_config.replication_factor
        )
        name = f"repartition__{self.config.consumer_group}--{source.name}"
        regrouped = self.topic(name, config=shape, **_BYTES)
        return [self.dataframe(topic) for topic in (source, regrouped)]
