"""The formats that a payload can have. A new one is a file, and a line in `FORMATS`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ...core.source import MAX_RECORD_BYTES, TOO_LONG
from ..values.cells import Faults
from . import binary, json_value, labelled, line_protocol
from .record import Hints, Outcomes, PayloadReader, Record

#: Each is asked in turn, and gives None for a payload that is not its own.
FORMATS: tuple[PayloadReader, ...] = (
    json_value.read,
    binary.read,
    labelled.read,
    line_protocol.read,
)


def read_payload(payload: bytes | None, hints: Hints) -> Outcomes:
    if not payload:
        return ["the value is null (a tombstone)" if payload is None else "the value is empty"]
    if len(payload) > MAX_RECORD_BYTES and hints.shape != "document":
        return [TOO_LONG]
    try:
        return next(filter(None, (read(payload, hints) for read in FORMATS)), ["it is empty"])
    except ValueError as error:
        return [str(error)]


def read_payloads(payloads: Sequence[Any], hints: Hints) -> tuple[list[Record], Any, Faults]:
    """The records, the index of each one's payload, and why some are bad. Those are empty."""
    if all(payloads) and max(map(len, payloads), default=0) <= MAX_RECORD_BYTES:
        with suppress(ValueError):
            return json_value.read_all(payloads, hints), range(len(payloads)), {}
        with suppress(ValueError):
            return *line_protocol.read_all(payloads, hints), {}
    found = [(n, one) for n, payload in enumerate(payloads) for one in read_payload(payload, hints)]
    faults = {row: one for row, (_, one) in enumerate(found) if isinstance(one, str)}
    return [{} if isinstance(one, str) else one for _, one in found], [n for n, _ in found], faults
