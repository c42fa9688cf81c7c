"""A JSON object, or a bare value."""

import json
from collections.abc import Sequence
from itertools import chain
from typing import Any

import orjson

from ..values.cells import payload_text, quote
from .record import TOO_DEEP, Hints, Outcomes, Record, flatten


def read_all(payloads: Sequence[bytes]) -> list[Record]:
    """The usual case, all objects or all numbers, with no Python call for each. Else ValueError."""
    values = list(map(orjson.loads, payloads))
    types = set(map(type, values))
    if types <= {int, float}:
        return [{"value": value} for value in values]
    if types != {dict}:
        raise ValueError
    if {dict, list}.isdisjoint(map(type, chain.from_iterable(map(dict.values, values)))):
        return values
    return [flatten(value, "", {}) for value in values]


def read(payload: bytes, hints: Hints) -> Outcomes | None:
    try:
        value = orjson.loads(payload)
    except orjson.JSONDecodeError:
        text = payload_text(payload)
        if not text.startswith(("{", '"') if hints.shape == "labelled" else ("{", "[", '"')):
            return None
        value = _read_leniently(text)
    if isinstance(value, list):
        cells = flatten({f"column {n}": cell for n, cell in enumerate(value, 1)}, "", {})
        return [cells if hints.shape == "lists" else f"{quote(value[:8])} is a list, not a reading"]
    return [flatten(value, "", {}) if isinstance(value, dict) else {"value": value}]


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
