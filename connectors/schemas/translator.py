"""Turns keys and values that name a schema into text and JSON, which are then read as any are.

So the same readings give the same records in every format.
"""

import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import orjson

from ..core.errors import RunError
from ..core.extras import require
from ..core.source import MAX_RECORD_BYTES, Batch, Notify
from ..decode.messages.binary import unreadable
from ..decode.messages.decoder import Messages
from ..login.http import Unavailable
from ..login.properties import Properties
from .client import RegistryClient, UnknownSchema


class Reader(Protocol):
    """Built from a `Schema`."""

    def read(self, payloads: Sequence[bytes], header: bytes) -> list[Any]:
        """The values of payloads that begin with `header`. If one is bad, any exception."""


class Format(NamedTuple):
    name: str
    #: The file here that has its `Reader`, which is also its extra; and what that installs.
    module: str
    libraries: tuple[str, ...] = ()


#: By the registry's name for it.
FORMATS = {
    "AVRO": Format("Avro", "avro", ("fastavro",)),
    "PROTOBUF": Format("Protobuf", "protobuf", ("google.protobuf", "google.type")),
    "JSON": Format("JSON", "json_schema"),
}
#: By its first byte, the size of a header: a zero and an id, or a one and a GUID.
_HEADER_BYTES = {b"\0": 5, b"\1": 17}
_LONGEST_PAUSE_SECONDS = 5.0
#: A schema that is new may not have reached every server of the registry, so one that is unknown
#: is asked for a second time. Junk can name a new one in each message, so that is rationed.
_SECOND_TRY_SECONDS, _RATION_SECONDS = 1.0, 10.0
_UNKNOWN_SECONDS, _MOST_UNKNOWN = 30.0, 10_000


def _plain(value: object) -> float | str:
    if isinstance(value, Decimal):
        return float(value)
    return value.hex() if isinstance(value, bytes) else str(value)


_to_json = partial(
    orjson.dumps, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z
)


def _to_json_each(values: list[Any]) -> list[bytes]:
    """In one call, which is four times as fast. JSON has no raw zero byte, so that parts them."""
    items = [orjson.Fragment(b"\0")] * (2 * len(values) - 1)
    items[::2] = values
    texts = _to_json(items)[1:-1].split(b",\0,")
    return texts if len(texts) == len(values) else list(map(_to_json, values))


class Translator:
    """While the registry is away, its methods yield empty batches. Then they return the result."""

    def __init__(self, kafka_config: str | None, notify: Notify) -> None:
        self._file, self._notify = Properties(kafka_config), notify
        self.in_use = bool(self._file.get("schema.registry.url"))
        self._readers: dict[bytes, tuple[str, Reader]] = {}
        #: By header, why there is no reader, and until when that is believed.
        self._unknown: dict[bytes, tuple[str, float]] = {}
        self._next_second_try = 0.0

    def messages(self, messages: Messages) -> Generator[Batch, None, Messages]:
        if not self.in_use:
            return messages
        values = yield from self.values(messages.values)
        distinct = list(set(messages.keys))
        texts = yield from self._patiently(
            partial(self._translate, distinct, _key_texts, _as_it_is)
        )
        keys = list(map(dict(zip(distinct, texts, strict=True)).__getitem__, messages.keys))
        return replace(messages, keys=keys, values=values)

    def values(self, payloads: Sequence[Any]) -> Generator[Batch, None, list[Any]]:
        return self._patiently(partial(self._translate, payloads, _to_json_each, _as_bad))

    @cached_property
    def _client(self) -> RegistryClient:
        return RegistryClient(self._file)

    def _patiently(self, work: Callable[[], list[Any]]) -> Generator[Batch, None, list[Any]]:
        pause = 0.0
        while True:
            try:
                done = work()
            except Unavailable as trouble:
                if not pause:
                    self._notify("warning", f"{trouble}; waiting for it, and no message is lost")
                pause = min(2 * pause or 0.2, _LONGEST_PAUSE_SECONDS)
                for _ in range(round(pause / 0.1)):
                    yield Batch()
                    time.sleep(0.1)
                continue
            if pause:
                self._notify("note", "the schema registry is back")
            return done

    def _translate(
        self,
        payloads: Sequence[Any],
        write: Callable[[list[Any]], list[Any]],
        give_up: Callable[[bytes, str], bytes],
    ) -> list[Any]:
        results = list(payloads)
        for header, rows in _by_header(payloads).items():
            group = payloads if len(rows) == len(payloads) else [payloads[row] for row in rows]
            try:
                what, reader = self._reader(header, group)
                texts = _read(reader, group, header, write, partial(_misfit, give_up, what))
            except UnknownSchema as unknown:
                texts = [give_up(payload, str(unknown)) for payload in group]
            if len(rows) == len(payloads):
                return texts
            for row, text in zip(rows, texts, strict=True):
                results[row] = text
        return results

    def _reader(self, header: bytes, payloads: Sequence[bytes]) -> tuple[str, Reader]:
        if header in self._readers:
            return self._readers[header]
        if all(_is_json_object(payload[len(header) :]) for payload in payloads):
            return "JSON", import_module(".json_schema", __package__).Reader(None)
        reason, until = self._unknown.get(header, ("", 0.0))
        if time.monotonic() < until:
            raise UnknownSchema(reason)
        try:
            return self._readers.setdefault(header, self._fetch(header))
        except UnknownSchema as unknown:
            if len(self._unknown) >= _MOST_UNKNOWN:
                self._unknown.clear()
            self._unknown[header] = str(unknown), time.monotonic() + _UNKNOWN_SECONDS
            raise

    def _fetch(self, header: bytes) -> tuple[str, Reader]:
        number = str(uuid.UUID(bytes=header[1:])) if header[0] else int.from_bytes(header[1:])
        try:
            schema = self._client.schema(number)
        except UnknownSchema:
            if time.monotonic() < self._next_second_try:
                raise
            time.sleep(_SECOND_TRY_SECONDS)
            self._next_second_try = time.monotonic() + _RATION_SECONDS
            schema = self._client.schema(number)
        if (form := FORMATS.get(schema.kind)) is None:
            raise UnknownSchema(
                f"schema {number} is of the type {schema.kind!r}, which is not read"
            )
        for library in form.libraries:
            require(library, form.module, form.name)
        what = f"{form.name} schema {number}"
        try:
            return what, import_module(f".{form.module}", __package__).Reader(schema)
        except RunError:
            raise
        except Exception as error:  # Its messages may be good, so they must not be skipped.
            raise RunError(f"{what} cannot be read ({type(error).__name__}: {error})") from None


def _by_header(payloads: Sequence[Any]) -> dict[bytes, Sequence[int]]:
    """The payloads that have a header. No registry gives the id 0 or one past 2³¹."""
    if all(payloads) and max(map(len, payloads), default=0) <= MAX_RECORD_BYTES:
        starts = {payload[:5] for payload in payloads}
        if len(starts) == 1 and (start := starts.pop())[0] == 0:
            return {start: range(len(payloads))} if _is_header(start) else {}
    groups = defaultdict(list)
    for row, payload in enumerate(payloads):
        if payload and payload[0] < 2 and len(payload) <= MAX_RECORD_BYTES:
            groups[payload[: _HEADER_BYTES[payload[:1]]]].append(row)
    return {header: rows for header, rows in groups.items() if _is_header(header)}


def _is_header(start: bytes) -> bool:
    whole = len(start) == _HEADER_BYTES[start[:1]]
    return whole and (start[0] == 1 or 0 < int.from_bytes(start) < 1 << 31)


def _read(
    reader: Reader, payloads: Sequence[bytes], header: bytes, write: Any, give_up: Any
) -> list[Any]:
    """All at once if all are good. Otherwise halving finds those that are not."""
    try:
        return write(reader.read(payloads, header))
    except Exception:  # each library has many ways to fail on the wrong bytes
        if (half := len(payloads) // 2) == 0:
            return [give_up(payloads[0])]
    parts = payloads[:half], payloads[half:]
    return [text for part in parts for text in _read(reader, part, header, write, give_up)]


def _is_json_object(body: bytes) -> bool:
    try:
        return body.startswith(b"{") and bool(orjson.loads(body))
    except orjson.JSONDecodeError:
        return False


def _misfit(give_up: Callable[[bytes, str], bytes], what: str, payload: bytes) -> bytes:
    return give_up(payload, f"the value does not fit its {what}")


def _as_bad(payload: bytes, reason: str) -> bytes:
    body = payload[_HEADER_BYTES[payload[:1]] :]
    return body if _is_json_object(body) else unreadable(reason)


def _as_it_is(key: bytes, _reason: str) -> bytes:
    """A binary number can look like a header."""
    return key


def _key_texts(keys: list[Any]) -> list[bytes | None]:
    return list(map(_key_text, keys))


def _key_text(key: Any) -> bytes | None:
    """A record of one field goes by its value, and one of several as `site=a,line=2`."""
    key = orjson.loads(_to_json(key))
    while isinstance(key, dict) and len(key) == 1:
        (key,) = key.values()
    if isinstance(key, dict):
        parts = (b"%b=%b" % (name.encode(), _key_text(one) or b"") for name, one in key.items())
        return b",".join(part.replace(b",", b"\\,") for part in parts)
    return None if key is None else key.encode() if isinstance(key, str) else orjson.dumps(key)
