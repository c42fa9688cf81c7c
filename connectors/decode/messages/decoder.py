"""From the messages of one partition to a batch of readings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.source import BadRecord, Batch, Notify, SourceOptions
from ..values.time_columns import NAT
from .keys import key_name
from .records import RecordDecoder

#: Confluent's serializers put a zero byte and a schema's number before the value.
_CONFLUENT_HEADER = 5
_LAST_MILLISECOND = np.iinfo(np.int64).max // 1_000_000
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_SEND_TEXT = "send JSON, a bare number or line protocol"


@dataclass(frozen=True)
class Messages:
    """Consecutive messages of one partition, in columns."""

    partition: int
    offsets: Sequence[int]
    #: Milliseconds since 1970; negative where a message has none.
    timestamps: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]


class MessageDecoder:
    """Adds to `RecordDecoder` what is Kafka's own: keys, tombstones, headers and timestamps."""

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._records = RecordDecoder(options, notify, state)

    def state(self) -> Any:
        return self._records.state()

    def decode(self, messages: Messages) -> Batch:
        def locate(index: int) -> str:
            return f"partition {messages.partition}, offset {messages.offsets[index]}"

        names = {key: key_name(key) for key in set(messages.keys)}
        keys = list(map(names.__getitem__, messages.keys))
        payloads: list[Any] = list(messages.values)
        kept = np.arange(len(payloads))
        refused: dict[int, str] = {}
        # One comparison clears a whole run of plain values, as every one sorts after these bytes.
        if not all(payloads) or min(payloads, default=b"\x01") < b"\x01":
            refused = _unwrap(payloads)
            kept = np.delete(kept, list(refused))
            payloads, keys = [payloads[i] for i in kept], [keys[i] for i in kept]

        batch, origins = self._records.decode(payloads, lambda index: locate(kept[index]), keys)
        origins = kept[origins]
        if refused or batch.bad:
            bad = [
                BadRecord(locate(index), reason, int(np.searchsorted(origins, index)))
                for index, reason in refused.items()
            ]
            indexes = {locate(index): index for index in range(len(messages.values))}
            bad += [_name_format(record, messages, indexes) for record in batch.bad]
            batch.bad = sorted(bad, key=lambda record: (record.index, indexes.get(record.where, 0)))
        batch.rows += len(refused)
        batch.uniform = False
        batch.partitions = np.full(batch.size, messages.partition)
        batch.offsets = np.array(messages.offsets, dtype=np.int64)[origins]
        _fill_times(batch, np.array(messages.timestamps, dtype=np.int64)[origins])
        return batch


def without_repeats(notify: Notify) -> Notify:
    """For the decoders of several partitions, which mostly have the same things to say."""
    return lru_cache(maxsize=1024)(notify)


def _unwrap(payloads: list[Any]) -> dict[int, str]:
    """Take off Confluent's headers in place. Returns why some payloads hold no reading."""
    refused = {}
    for index, payload in enumerate(payloads):
        if payload is None:
            refused[index] = "the value is null (a tombstone)"
        elif not payload:
            refused[index] = "the value is empty"
        elif payload[0] == 0:
            body = payloads[index] = payload[_CONFLUENT_HEADER:]
            if not _is_json(body):
                refused[index] = f"the value is {_framed_format(body)}; {_SEND_TEXT}"
    return refused


def _is_json(body: bytes) -> bool:
    # A few bytes of Avro can spell a digit, so only what is plainly JSON counts.
    text = body.strip()
    return text[:1] + text[-1:] in (b"{}", b"[]") or bool(re.fullmatch(rb"-?\d[\d.eE+-]+", body))


def _framed_format(body: bytes) -> str:
    if not body:
        return "binary"
    # Protobuf's header goes on with the path to its message type, nearly always a single zero.
    likely, other = ("Protobuf", "Avro") if _is_protobuf(body) else ("Avro", "Protobuf")
    return f"{likely} (or perhaps {other}) behind Confluent's header, which is not read"


def _is_protobuf(body: bytes) -> bool:
    return len(body) > 2 and body[0] == 0 and 8 <= body[1] < 128 and body[1] & 7 in (0, 1, 2, 5)


def _name_format(record: BadRecord, messages: Messages, indexes: dict[str, int]) -> BadRecord:
    """Say "Avro" rather than "broken JSON" of a value that is not text at all."""
    value = messages.values[indexes[record.where]] if record.where in indexes else None
    if value and value.startswith((b"Obj\x01", b"\xc3\x01")):
        return replace(record, reason=f"the value is Avro, which is not read; {_SEND_TEXT}")
    if value and value[0] not in b"\0{[" and not _is_text(value):
        reason = f"the value is binary, perhaps Protobuf or Avro; {_SEND_TEXT}"
        return replace(record, reason=reason)
    return record


def _is_text(value: bytes) -> bool:
    return not _CONTROL_BYTES.search(value) and "\ufffd" not in value.decode(errors="replace")


def _fill_times(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give Kafka's timestamp to each reading that has no time of its own."""
    known = (milliseconds >= 0) & (milliseconds <= _LAST_MILLISECOND)
    stamps = np.where(known, milliseconds * 1_000_000, NAT).view("M8[ns]")
    if batch.times is None:
        batch.times, batch.zoned = stamps, True
    elif (absent := np.isnat(batch.times)).any():
        batch.times = np.where(absent, stamps, batch.times)
        batch.zoned = absent | batch.zoned
