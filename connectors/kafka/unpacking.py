"""What a consumer has fetched, in columns."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from ..core.errors import RunError
from ..decode.messages.decoder import Messages

#: More at once spreads each key's fixed cost over more readings, and delays a stop.
_MOST_MESSAGES = 50_000
_MOST_BYTES = 16 << 20


def unpack(
    partition: int, records: list[Any], start: int, headers: bool = False
) -> Iterator[tuple[Messages, int]]:
    """Runs of messages, each with the leader epoch of its last. None is before `start`.

    With `headers`, keys and values go through `with_schema_ids`.
    """
    rows: list[Any] = []
    size = 0
    records.reverse()
    while records:
        # Popped, so that only one batch at a time is held uncompressed.
        size += _append(record := records.pop(), rows, headers)
        if not records or size >= _MOST_BYTES or len(rows) >= 4 * _MOST_MESSAGES:
            skipped = 4 * bisect_left(rows[::4], start)
            if skipped < len(rows):
                columns = (rows[skipped + column :: 4] for column in range(4))
                yield Messages(partition, *columns), record.leader_epoch
            rows, size = [], 0


def with_schema_ids(key: Any, value: Any, headers: Any) -> tuple[bytes | None, bytes | None]:
    """Newer serialisers can name the schema in a header. Put it in front, where the others do."""
    named = dict(headers or ())
    if key is not None and named.get("__key_schema_id"):
        key = named["__key_schema_id"] + key
    if value is not None and named.get("__value_schema_id"):
        value = named["__value_schema_id"] + value
    return key, value


def _append(record: Any, rows: list[Any], headers: bool) -> int:
    if not isinstance(record.value, list):  # one message, and not one of `whole_batches`
        parts = with_schema_ids(record.key, record.value, record.headers if headers else ())
        rows += (record.offset, record.timestamp or -1, *parts)
        return record.serialized_value_size
    try:
        return record.value[0].append_to(rows, headers)
    except Exception as error:  # each codec has errors of its own
        raise RunError(
            f"the batch that ends at offset {record.offset} of partition {record.partition} of "
            f"{record.topic!r} is damaged ({error})"
        ) from None
