"""From bytes to flat records: JSON, a bare value, or lines of line protocol."""

import json
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import orjson

from ...core.source import MAX_RECORD_BYTES
from ..values.cells import BOM, Faults, decode, quote
from .labelled import parse_labelled
from .line_protocol import parse_line

MAX_DEPTH = 32
MAX_NAME = 1024
#: A longer list is a burst of samples or a blob, rather than one reading's features.
_LONGEST_LIST = 64
TOO_LONG = "it is longer than the limit of 1 MB a record"
NAME_TOO_LONG = f"a field's name is longer than the limit of {MAX_NAME:,} characters"
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"


class Nested:
    """Stands where an object or a list was, so that one in place of a number is noticed."""

    def __repr__(self) -> str:
        return "a nested value"


NESTED = Nested()


@dataclass
class Records:
    """Flat records, each with the index of its payload. One that has a fault is empty."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    origins: list[int] | range = field(default_factory=list)
    faults: Faults = field(default_factory=dict)


def parse_payloads(payloads: list[bytes], tags: frozenset[str], shape: str = "") -> Records:
    """`tags` are those to keep of line protocol.

    `shape` admits what would be a mistake among other records, once a file's sample has shown it:
    "lists" for JSON lists as rows of cells, or "labelled" for lines of labelled values.
    """
    if max(map(len, payloads), default=0) <= MAX_RECORD_BYTES:
        try:
            rows = _if_regular(list(map(orjson.loads, payloads)))
        except ValueError:
            rows = None
        if rows is not None:
            return Records(rows, range(len(rows)))
    rows, origins, faults = [], [], {}
    for index, payload in enumerate(payloads):
        for outcome in _parse(payload, tags, shape):
            if isinstance(outcome, str):
                faults[len(rows)] = outcome
            rows.append({} if isinstance(outcome, str) else outcome)
            origins.append(index)
    return Records(rows, origins, faults)


def _if_regular(values: list[Any]) -> list[dict[str, Any]] | None:
    """The usual case, all objects or all numbers, with no Python call for each."""
    types = set(map(type, values))
    if types <= {int, float}:
        return [{"value": value} for value in values]
    if types != {dict}:
        return None
    if {dict, list}.isdisjoint(map(type, chain.from_iterable(map(dict.values, values)))):
        return values
    return [_flatten(value, "", {}, 1) for value in values]


def _parse(payload: bytes, tags: frozenset[str], shape: str) -> list[dict[str, Any] | str]:
    """Each record of a payload, or why it is bad."""
    if len(payload) > MAX_RECORD_BYTES:
        return [TOO_LONG]
    try:
        try:
            return [_record(orjson.loads(payload), shape)]
        except orjson.JSONDecodeError:
            text = decode(payload.removeprefix(BOM)).strip()
        if shape == "labelled" and (labelled := parse_labelled(text)):
            return [_flatten(labelled, "", {}, 1)]
        if text.startswith(("{", "[", '"')):
            # Python's parser also takes NaN, which Python's own writer produces.
            return [_record(json.loads(text, parse_int=_whole_number), shape)]
    except RecursionError:
        return [TOO_DEEP]
    except json.JSONDecodeError as error:
        return [f"broken JSON ({error.msg.removesuffix(' at')} at character {error.pos + 1})"]
    except ValueError as error:
        return [str(error)]
    if "=" not in text and text.isprintable() and text:
        return [{"value": text}]
    outcomes: list[dict[str, Any] | str] = []
    for line in map(str.strip, text.split("\n")):
        try:
            if line and not line.startswith("#"):
                outcomes.append(parse_line(line, tags))
        except ValueError as error:
            outcomes.append(str(error))
    return outcomes or ["it is empty"]


def _whole_number(text: str) -> int | float:
    return int(text) if len(text) < 20 else float(text)


def _record(value: Any, shape: str) -> dict[str, Any]:
    if isinstance(value, list):
        if shape != "lists":
            _flatten(dict(enumerate(value)), "", {}, 1)
            raise ValueError(f"{quote(value[:8])} is a list, not an object or a number")
        value = {f"column {number}": cell for number, cell in enumerate(value, 1)}
    record = _flatten(value, "", {}, 1) if isinstance(value, dict) else {"value": value}
    try:
        orjson.dumps(record, default=repr)
    except TypeError:
        raise ValueError("it holds text that is not valid Unicode") from None
    return record


def _flatten(
    value: dict[Any, Any], prefix: str, flat: dict[str, Any], depth: int
) -> dict[str, Any]:
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    if len(prefix) > MAX_NAME:
        raise ValueError(NAME_TOO_LONG)
    for name, cell in value.items():
        name = f"{prefix}{name}"
        if type(cell) is dict:
            flat[name] = NESTED
            _flatten(cell, name + ".", flat, depth + 1)
        elif type(cell) is list:
            flat[name] = NESTED
            if len(cell) <= _LONGEST_LIST:
                _flatten(dict(enumerate(cell)), name + ".", flat, depth + 1)
        else:
            flat[name] = cell
    return flat
