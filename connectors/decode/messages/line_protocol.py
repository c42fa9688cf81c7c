"""InfluxDB line protocol: `measurement,tag=a field=1.5,count=2i 1711577670000000000`."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ..roles.layout import LINE_TIME, OWN_KEY
from ..values.cells import payload_text, quote
from .record import Hints, Outcomes, Record

_STRING = r'"(?:[^"\\]|\\.)*+"'
_FIELD = rf'((?:[^ ,=\\]|\\.)++)=({_STRING}|[^ ,"]++)'
_FIELDS = re.compile(_FIELD)
_LINE = re.compile(
    rf'(?P<series>(?:[^ ,=\\"{{\[]|\\.)++(?:,(?:[^ ,=\\]|\\.)++=(?:[^ ,\\]|\\.)++)*+) +'
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: +(?P<time>-?[0-9]{{1,19}}))?"
)
_PARTS = re.compile(r"(?:[^,\\]|\\.)++")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
_BOOLEANS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)


def is_line(text: str) -> bool:
    return _LINE.fullmatch(text.strip()) is not None


def read_all(payloads: Sequence[bytes], hints: Hints) -> tuple[list[Record], Sequence[int]]:
    """The usual case, good lines alone, with the index of each one's payload. Else ValueError."""
    records, origins = [], []
    for origin, payload in enumerate(payloads):
        for text in payload.strip().decode().split("\n"):
            plain = text.isprintable() and text[:1] != "#" and hints.shape != "labelled"
            record = _parse_line(text, hints.tags) if plain else ""
            if isinstance(record, str):
                raise ValueError
            records.append(record)
            origins.append(origin)
    return records, origins


def read(payload: bytes, hints: Hints) -> Outcomes:
    """A record for each line. Text with no field at all is a bare value."""
    text = payload_text(payload)
    if "=" not in text and text.isprintable() and text:
        return [{"value": text}]
    lines = map(str.strip, text.split("\n"))
    return [_parse_line(line, hints.tags) for line in lines if line and line[0] != "#"]


def _parse_line(text: str, wanted_tags: frozenset[str]) -> Record | str:
    """The fields, with the series, the time, and the tags whose folded names are wanted."""
    line = _LINE.fullmatch(text)
    if not line:
        return f"{quote(text)} is not JSON, a number or line protocol"
    series, tags = (
        _series(line["series"]) if len(text) < 4096 else _series.__wrapped__(line["series"])
    )
    record: Record = {OWN_KEY: series}
    escaped = "\\" in text
    for name, value in _FIELDS.findall(line["fields"]):
        record[_ESCAPE.sub(r"\1", name) if escaped else name] = _value(value)
    if wanted_tags:
        record.update((name, value) for name, value in tags if name.casefold() in wanted_tags)
    if line["time"]:
        record[LINE_TIME] = int(line["time"])
    return record


def _value(text: str) -> Any:
    if text[0] == '"':
        return _ESCAPE.sub(r"\1", text[1:-1])
    try:
        return text if "_" in text else float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        return _BOOLEANS.get(text, text)


@lru_cache(maxsize=16_384)
def _series(text: str) -> tuple[str, list[tuple[str, str]]]:
    """The series with its tags in order, since writers differ in that, and the tags by name."""
    measurement, *parts = _PARTS.findall(text)
    pairs = sorted(re.split(r"(?<!\\)=", part, maxsplit=1) for part in parts)
    tags = [(_ESCAPE.sub(r"\1", pair[0]), _ESCAPE.sub(r"\1", pair[-1])) for pair in pairs]
    series = ",".join([measurement, *map("=".join, pairs)]).replace("\\ ", " ")
    return series, [("measurement", measurement), *tags]
