"""JSON that names a JSON Schema. It describes itself, so the schema is not needed to read it."""

from collections.abc import Sequence
from typing import Any

import orjson

from .client import Schema


class Reader:
    def __init__(self, schema: Schema | None) -> None:
        pass

    def read(self, payloads: Sequence[bytes], header: bytes) -> list[Any]:
        return [_load(payload[len(header) :]) for payload in payloads]


def _load(text: bytes) -> Any:
    """What is not strict JSON, such as NaN, is left to the reader of all other JSON."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return orjson.Fragment(text)
