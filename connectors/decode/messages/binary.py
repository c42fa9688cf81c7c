"""Payloads that are not text. JSON behind Confluent's header is read, and the rest are named."""

import re
import struct

from . import json_value
from .record import Hints, Outcomes

#: Confluent's serializers put a zero byte and a schema's number before the value.
_CONFLUENT_HEADER = 5
#: A few bytes of Avro can spell a digit, so only what is plainly JSON counts.
_JSON = re.compile(rb"\s*(?:\{.*\}|\[.*\])\s*|-?\d[\d.eE+-]+", re.DOTALL)
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
#: The header of a schema number that no registry gives.
_UNREADABLE = b"\0\xff\xff\xff\xffunreadable: "
_NEEDS_REGISTRY = "set schema.registry.url in --kafka-config"


def unreadable(reason: str) -> bytes:
    """A payload that is skipped for this reason, to stand in for one that did not translate."""
    return _UNREADABLE + reason.encode(errors="replace")


def read(payload: bytes, hints: Hints) -> Outcomes | None:
    if payload.startswith(_UNREADABLE):
        return [payload[len(_UNREADABLE) :][:500].decode(errors="replace")]
    body = payload[_CONFLUENT_HEADER:]
    if payload[0] == 0 and _JSON.fullmatch(body):
        return json_value.read(body, hints)
    schema = payload[:2] == b"\0\0" and any(payload[2:_CONFLUENT_HEADER]) and body
    if len(payload) in (4, 8) and not (schema or hints.shape or _is_text(payload, strict=True)):
        number = struct.unpack(">d" if len(payload) == 8 else ">f", payload)[0]
        name = f"a binary number, it seems ({number:.6g} as a big-endian float), which is not read"
    elif payload[0] == 0 and body:
        likely, other = ("Protobuf", "Avro") if _is_protobuf(body) else ("Avro", "Protobuf")
        name = f"{likely} (or perhaps {other}) behind Confluent's header"
        return [f"the value is {name}; {_NEEDS_REGISTRY}"]
    elif payload.startswith((b"Obj\x01", b"\xc3\x01")):
        name = "Avro that names no schema in a registry, which is not read"
    elif hints.shape or _is_text(payload):
        return None
    else:
        name = "binary, perhaps Protobuf or Avro"
    return [f"the value is {name}; send JSON, a bare number or line protocol"]


def _is_protobuf(body: bytes) -> bool:
    """Its header goes on with the path to its message type, nearly always a single zero."""
    return len(body) > 2 and body[0] == 0 and 8 <= body[1] < 128 and body[1] & 7 in (0, 1, 2, 5)


def _is_text(payload: bytes, strict: bool = False) -> bool:
    """Line protocol may be in a legacy code page."""
    readable = (b"=" in payload and not strict) or "\ufffd" not in payload.decode(errors="replace")
    return readable and not _CONTROL_BYTES.search(payload)
