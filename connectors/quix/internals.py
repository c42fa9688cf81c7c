"""All that is used of Quix Streams beyond its documented interface, but for `holding.py`.

Its own `State` belongs to one message's key. It offers no other way to keep state for a partition
or for a key found in the value, nor to store and produce for a whole transaction at once.
"""

from typing import Any

from ..core.errors import RunError

_LOOKUP_SECONDS = 30


def unsupported(error: AttributeError) -> RunError:
    return RunError(f"this version of Quix Streams is not supported ({error}); 3.28 is")


class QuixInternals:
    """The store of one `StreamingDataFrame`, and its application's open transaction."""

    def __init__(self, sdf: Any) -> None:
        try:
            sdf.register_store()
            self._context, self._stream = sdf.processing_context, sdf.stream_id
            self._store = self._context.state_manager.get_store(self._stream)
        except AttributeError as error:
            raise unsupported(error) from None

    @property
    def transaction(self) -> Any:
        return self._context.checkpoint

    def tenure(self, partition: int) -> object | None:
        """The partition's store, which Quix opens anew each time that it is assigned."""
        return self._store.partitions.get(partition)

    def state(self, partition: int, prefix: bytes) -> Any:
        return self.transaction.get_store_transaction(self._stream, partition).as_state(prefix)

    def produce(self, topic: str, key: bytes | None, value: bytes) -> None:
        self._context.producer.produce(topic, value, key)

    def first_offset(self, place: Any) -> int:
        return self._context.consumer.get_watermark_offsets(place, _LOOKUP_SECONDS)[0]

    def flush_at_commits(self, sink: Any) -> None:
        self._context.sink_manager.register(sink)


class LeavesSignalsAlone:
    """Goes before `Application` among a class's bases; `run` would install its own handlers."""

    def _setup_signal_handlers(self) -> None:
        pass
