"""A JSON object, or a bare value."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import orjson

from ..values.cells import payload_text, quote
from .record import TOO_DEEP, Hints, Outcomes, Record, flatten
from .unfold import as_row, from_senml, unfold

#: A bare list of no more numbers than this may be the axes of one reading.
_FEW_SAMPLES = 16


def read_all(payloads: Sequence[bytes], hints: Hints) -> list[Record]:
    """The usual case, an object or a number each, with few Python calls. Else ValueError."""
    values = list(map(orjson.loads, payloads))
    types = set(map(type, values))
    if types <= {int, float}:
        return [{"value": value} for value in values]
    if types != {dict}:
        raise ValueError
    flat = {dict, list}.isdisjoint(map(type, chain.from_iterable(map(dict.values, values))))
    if flat and b'"{' not in b"".join(payloads):
        return values
    if not hints.unfold:
        return [flatten(value, "", {}) for value in values]
    records = list(chain.from_iterable(map(unfold, values)))
    if len(records) > len(values):
        raise ValueError
    return records


def read(payload: bytes, hints: Hints) -> Outcomes | None:
    try:
        value = orjson.loads(payload)
    except orjson.JSONDecodeError:
        text = payload_text(payload)
        if not text.startswith(("{", '"') if hints.shape == "labelled" else ("{", "[", '"')):
            return None
        value = _read_leniently(text)
    return [*_records(value, hints)]


def _records(value: Any, hints: Hints) -> list[Record]:
    if isinstance(value, dict):
        return (
            unfold(value, hints.shape == "document") if hints.unfold else [flatten(value, "", {})]
        )
    if not isinstance(value, list):
        return [{"value": value}]
    types = set(map(type, value))
    if hints.unfold and types == {dict}:
        if "bn" in value[0] or {"n", "v"} <= value[0].keys() <= {"n", "v", "u", "t", "bt"}:
            return from_senml(value)
        return [record for item in value for record in unfold(item)]
    if hints.shape == "lists":
        return [flatten(as_row(value), "", {})]
    if hints.unfold and len(value) > _FEW_SAMPLES and types <= {int, float, type(None)}:
        return [{"value": cell} for cell in value]
    if hints.unfold and types == {list} and "column 1" in (rows := unfold({"values": value}))[0]:
        return rows
    flatten(as_row(value), "", {})  # to name a limit first
    raise ValueError(f"{quote(value[:8])} is a list that could be one reading or several")


def _read_leniently(text: str) -> Any:
    """Python's parser also takes NaN, which Python's own writer produces."""
    try:
        value = json.loads(text, parse_int=lambda n: int(n) if len(n) < 20 else float(n))
        json.dumps(value, ensure_ascii=False).encode()
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    except UnicodeEncodeError:
        raise ValueError("it holds text that is not valid Unicode") from None
    except json.JSONDecodeError as error:
        problem = error.msg.removesuffix(" at")
        raise ValueError(f"broken JSON ({problem} at character {error.pos + 1})") from None
    return value
