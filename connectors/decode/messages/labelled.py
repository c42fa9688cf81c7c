"""Lines of labelled values, as small boards and loggers print them: `temp=21.5 hum:40`.

A log may put a time, a level and the name of a source in front, and may give the values as JSON.
"""

import re
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson

from ..values.cells import payload_text
from ..values.dates import is_clock, is_time, lacks_year
from ..values.numerals import is_number, unit_of
from .record import Hints, Outcomes, flatten

_LABEL = r"[^\W\d][\w./%°()-]*+"
_UNIT = r'(?<=\d) [^\s\d=:,;"+.|-][^\s=:,;"]{0,7}+(?![^\s,;]| [=:])'
_PAIR = rf'({_LABEL}) ?(?:=|:(?! ?{_LABEL}=)) ?+("[^"]*+"|[^\s,;"]*+(?:{_UNIT})?+)'
_PAIRS = re.compile(_PAIR)
_LINE = re.compile(rf"(?:{_PAIR}[\s,;|]*+)++")
_START = re.compile(rf'(?<=[\s,;:>|\]])(?:{_LABEL} ?[=:]|\{{\s*")')
_WORD = re.compile(r"[^\s,;|]+")
_LEVELS = frozenset(["trace", "debug", "info", "notice", "warn", "warning", "error", "critical"])
#: How far into a line the values can begin, and at how many places they are looked for.
_PREFIX, _TRIES = 200, 4
#: As in "Tue 05 Mar 10:00:00 PM UTC 2024".
_TIME_WORDS = 7


def read(payload: bytes, hints: Hints) -> Outcomes | None:
    record = parse_labelled(payload_text(payload)) if hints.shape == "labelled" else None
    return [flatten(record, "", {})] if record else None


def parse_labelled(text: str) -> dict[str, Any] | None:
    return None if text.startswith(("{", '"')) else _pairs(text) or _parse_logged(text)


def are_labelled(lines: list[str]) -> bool:
    """Whether most lines are readings of this kind, and not a title block's `Serial: 123`."""
    records = [record for record in map(parse_labelled, lines) if record]
    labels = {name for record in records for name in record}
    recurring = 2 * len(labels) <= sum(map(len, records))
    several = all(len(record.keys() - {"source"}) > 1 for record in records)
    return 2 * len(records) > len(lines) and (recurring or several)


def begins_with_time(text: str) -> bool:
    """Line protocol would take such a time for the name of a series."""
    first = text.partition(" ")[0]
    return is_time(first) or is_clock(first)


def _pairs(text: str) -> dict[str, Any] | None:
    if not _LINE.fullmatch(text):
        return None
    return {name: value.strip('"') for name, value in _PAIRS.findall(text)}


def _parse_logged(text: str) -> dict[str, Any] | None:
    for start in islice(_START.finditer(text, 0, _PREFIX), _TRIES):
        body = text[start.start() :]
        values = _pairs(body)
        with suppress(orjson.JSONDecodeError):
            values = values or orjson.loads(body)
        if values and (body.startswith("{") or any(map(_is_quantity, values.values()))):
            prefix = _parse_prefix(text[: start.start()])
            return None if prefix is None else prefix | values
    return None


def _is_quantity(cell: str) -> bool:
    return is_number(cell, unit_of(cell))


def _parse_prefix(text: str) -> dict[str, str] | None:
    """None where it is more likely the first cells of a table's row."""
    fields = {}
    # A level could pass for a zone.
    words = list(islice(_WORD.finditer(text), _TIME_WORDS))
    count = next((n for n, found in enumerate(words) if _is_level(found[0])), len(words))
    for found in reversed(words[:count]):
        stamp = text[: found.end()].rstrip(":")
        dated = is_time(stamp) and not (found[0].islower() and found[0] not in ("am", "pm"))
        if dated or (found is words[0] and is_clock(stamp)) or lacks_year(stamp):
            fields = {"time": stamp} if dated else {}
            text = text[found.end() :].lstrip(",;|\t ")
            break
    if re.search(r"[,;\t]", text) or any(map(_is_quantity, _WORD.findall(text))):
        return None
    names = (word.strip(":[]") for word in _WORD.findall(text) if not _is_level(word))
    if source := " ".join(name for name in names if any(map(str.isalnum, name))):
        fields["source"] = source
    return fields


def _is_level(word: str) -> bool:
    return word.strip(":[]").lower() in _LEVELS
