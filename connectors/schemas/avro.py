"""Avro, read by the schema that it was written with."""

from collections.abc import Sequence
from io import BytesIO
from itertools import repeat
from typing import Any

import fastavro
import numpy as np
import orjson

from .client import Schema

#: Names that no schema can have.
_HEADER, _VALUE = "the header", "the value"
# A float holds 21.1 as 21.100000381. As a `float32` it is written with the digits it was given.
_SINGLE = {"type": "float", "logicalType": "streamhmm-single"}
fastavro.read.LOGICAL_READERS["float-streamhmm-single"] = lambda value, *_: np.float32(value)


class Reader:
    def __init__(self, schema: Schema) -> None:
        named: dict[str, Any] = {}
        for text in [*schema.references.values(), schema.text]:
            own = fastavro.parse_schema(_prepared(orjson.loads(text)), named)
        self._named, self._schema = named, own
        self._fields = own.get("fields") if isinstance(own, dict) else None
        self._arrays: dict[int, Any] = {}

    def read(self, payloads: Sequence[bytes], header: bytes) -> list[Any]:
        """Each payload begins with `header`. They are read as one array, in a single call."""
        count = BytesIO()
        fastavro.schemaless_writer(count, "long", len(payloads))
        data = b"".join([count.getvalue(), *payloads, b"\0"])
        stream = BytesIO(data)
        items: Any = fastavro.schemaless_reader(stream, self._array(len(header)))
        # A payload that is too long or too short moves the headers that follow it.
        headers = list(map(dict.pop, items, repeat(_HEADER)))
        if stream.tell() != len(data) or headers != [header] * len(payloads):
            raise ValueError("its length is wrong")
        return items if self._fields else [item[_VALUE] for item in items]

    def _array(self, size: int) -> Any:
        """Of records that have the header as their first field."""
        if size not in self._arrays:
            first = {"name": _HEADER, "type": {"type": "fixed", "name": _HEADER, "size": size}}
            fields = self._fields or [{"name": _VALUE, "type": self._schema}]
            item = {"type": "record", "name": _VALUE, "fields": [first, *fields]}
            # These two keys are what `parse_schema` leaves on a schema that it has finished.
            parsed = {"__fastavro_parsed": True, "__named_schemas": self._named}
            self._arrays[size] = {"type": "array", "items": item, **parsed}
        return self._arrays[size]


def _prepared(schema: Any) -> Any:
    """With each float marked, and with no defaults: older tools let wrong ones through."""
    if isinstance(schema, list):
        return list(map(_prepared, schema))
    if schema == "float":
        return _SINGLE
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "float":
        return _SINGLE
    inner = {name: _prepared(schema[name]) for name in ("items", "values") if name in schema}
    if "fields" in schema:
        inner["fields"] = [
            {"name": field["name"], "type": _prepared(field["type"])} for field in schema["fields"]
        ]
    return schema | inner
