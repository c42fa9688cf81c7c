"""Protobuf, read by its descriptor. A field that is 0 is not on the wire, and still is 0."""

import binascii
from base64 import b64decode
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from io import BytesIO
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor

from ..core.errors import RunError
from .client import Schema

Convert = Callable[[Any], Any]

#: By the name of a type that stands for one value.
_WELL_KNOWN: dict[str, Convert] = {
    "google.protobuf.Timestamp": lambda time: time.ToJsonString(),
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.ListValue": json_format.MessageToDict,
    "google.protobuf.Value": json_format.MessageToDict,
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "google.type.Decimal": lambda number: float(number.value or 0),
    "confluent.type.Decimal": lambda n: float(f"{int.from_bytes(n.value, signed=True)}e{-n.scale}"),
}


class Reader:
    def __init__(self, schema: Schema) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        self._references = schema.references
        self._top = _parse(schema.text)
        self._add("streamhmm-message.proto", self._top)
        self._types: dict[tuple[int, ...], tuple[Any, Convert]] = {}
        self._fields: dict[str, list[tuple[str, bool, bool, Convert | None]]] = {}

    def read(self, payloads: Sequence[bytes], header: bytes) -> list[Any]:
        """After `header`, each payload has the path to its type within the schema."""
        values = []
        for payload in payloads:
            path, start = _path(payload, len(header))
            if path not in self._types:
                self._types[path] = self._type(path)
            kind, convert = self._types[path]
            values.append(convert(kind.FromString(payload[start:])))
        return values

    def _add(self, name: str, file: Any) -> None:
        self._added.add(name)
        for other in file.dependency:
            if other not in self._added:
                text = self._references.get(other)
                self._add(other, _built_in(other) if text is None else _parse(text))
        file.name = name
        self._pool.Add(file)

    def _type(self, path: tuple[int, ...]) -> tuple[Any, Convert]:
        names, types = [self._top.package], self._top.message_type
        for index in path:
            names.append(types[index].name)
            types = types[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        return message_factory.GetMessageClass(descriptor), self._for_message(descriptor)

    def _for_message(self, descriptor: Any) -> Convert:
        if descriptor.file.name == "google/protobuf/wrappers.proto":
            inner = self._for_value(descriptor.fields[0])
            return lambda wrapper: inner(wrapper.value) if inner else wrapper.value
        if (name := descriptor.full_name) not in self._fields and name not in _WELL_KNOWN:
            fields = self._fields[name] = []  # first, since a type may hold itself
            for field in descriptor.fields:
                choice = field.containing_oneof and len(field.containing_oneof.fields) > 1
                fields.append((field.name, field.has_presence, choice, self._for_field(field)))
        return _WELL_KNOWN.get(name) or partial(_record, self._fields[name])

    def _for_field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            each = self._for_value(field.message_type.fields_by_name["value"]) or _same
            return lambda items: {str(key): each(items[key]) for key in sorted(items)}
        convert = self._for_value(field)
        return (lambda items: list(map(convert or _same, items))) if field.is_repeated else convert

    def _for_value(self, field: Any) -> Convert | None:
        if field.message_type:
            return self._for_message(field.message_type)
        if field.enum_type:
            names = {value.number: value.name for value in field.enum_type.values}
            return lambda number: names.get(number) or f"enum {number}"
        # So that 21.1 is written as that, and not as 21.100000381.
        return np.float32 if field.type == FieldDescriptor.TYPE_FLOAT else None


def _record(fields: list[tuple[str, bool, bool, Convert | None]], message: Any) -> dict[str, Any]:
    """An optional field that is not set is null. Of a `oneof`, only the chosen field is there."""
    record = {}
    for name, optional, choice, convert in fields:
        if not optional or message.HasField(name):
            value = getattr(message, name)
            record[name] = convert(value) if convert else value
        elif not choice:
            record[name] = None
    return record


def _same(value: Any) -> Any:
    return value


def _path(payload: bytes, start: int) -> tuple[tuple[int, ...], int]:
    """A count and as many indices, in zigzag varints. A lone zero is the first type."""
    if payload[start] == 0:
        return (0,), start + 1
    stream = BytesIO(payload)
    stream.seek(start)

    def number() -> int:
        value = 0
        for shift in range(0, 35, 7):
            value |= ((byte := stream.read(1)[0]) & 0x7F) << shift
            if byte < 0x80 and not value & 1:
                return value >> 1
            if byte < 0x80:
                break
        raise ValueError("the path to its type is wrong")

    return tuple(number() for _ in range(number())), stream.tell()


def _parse(text: str) -> Any:
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(b64decode(text, validate=True))
    except binascii.Error:
        raise RunError(
            "the schema registry gives Protobuf schemas only as text, which cannot be read; "
            "it has to take format=serialized, as Confluent's does"
        ) from None


def _built_in(name: str) -> Any:
    """A file that registries take as known, and do not list among the references."""
    file = descriptor_pb2.FileDescriptorProto()
    if name.startswith(("google/protobuf/", "google/type/")):
        module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        module.DESCRIPTOR.CopyToProto(file)
    elif name in ("confluent/type/decimal.proto", "confluent/types/decimal.proto"):
        file.package, file.syntax = "confluent.type", "proto3"
        fields = file.message_type.add(name="Decimal").field
        fields.add(name="value", number=1, type="TYPE_BYTES", label="LABEL_OPTIONAL")
        fields.add(name="scale", number=3, type="TYPE_INT32", label="LABEL_OPTIONAL")
    return file  # Any other, as confluent/meta.proto, can only have brought options.
