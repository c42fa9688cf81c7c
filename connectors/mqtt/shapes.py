"""Sorts topics by what they carry.

One filter often brings plugs, thermometers and switches. Each kind needs a layout of its own, and
a layout for each topic would be too slow where there are thousands.
"""

import re
from collections import defaultdict
from zlib import crc32

import orjson

from ..decode.values.cells import STATE_WORDS, is_missing
from .ledger import Message

_NUMBERS, STATES = "numbers", "states"
#: These could be junk before a topic's real readings, so its next message is looked at again.
_NOTHING, OTHER, _WORDS = _UNSURE = ("nothing", "other", "words")
#: A sensor of numbers may send one of these in place of a reading.
_FAULTS = ("error", "fault")
#: Objects with further sets of fields share one layout.
_MOST_SHAPES = 32
_WORD = re.compile(r"\s*([^\W\d][\w -]{0,63}?)\s*")


class Shapes:
    """`by_topic` is replaced and never changed, since positions hold it."""

    def __init__(self, by_topic: dict[str, str]) -> None:
        self.by_topic = by_topic
        self._known = set(by_topic.values())

    def sort(self, messages: list[Message]) -> dict[str, list[int]]:
        """The indices of each shape's messages. A retained one counts only as its topic's first."""
        groups: dict[str, list[int]] = defaultdict(list)
        known = self.by_topic
        for index, message in enumerate(messages):
            shape = before = known.get(message.topic)
            if message.retained and shape is not None:
                continue
            if shape is None or shape in _UNSURE:
                shape = self._shape(message.payload, shape)
                if shape != before:
                    known = dict(known) if known is self.by_topic else known
                    known[message.topic] = shape
            groups[shape].append(index)
        self.by_topic = known
        return groups

    def _shape(self, payload: bytes, before: str | None) -> str:
        try:
            value = orjson.loads(as_json(payload))
        except orjson.JSONDecodeError:
            value = [] if payload else None
        if isinstance(value, dict):
            shape = f"fields {crc32(orjson.dumps(sorted(value))):08x}"
            shape = shape if shape in self._known or len(self._known) < _MOST_SHAPES else "fields"
        elif is_missing(value):
            shape = _NOTHING
        elif isinstance(value, str | bool) and _WORD.fullmatch(str(value)):
            stated = str(value).lower() in STATE_WORDS and str(value).lower() not in _FAULTS
            shape = STATES if stated and before != _WORDS else _WORDS
        else:
            shape = OTHER if isinstance(value, list) else _NUMBERS
        self._known.add(shape)
        return shape if before is None or _rank(shape) > _rank(before) else before


def as_json(payload: bytes) -> bytes:
    """A bare word, such as `ON`, in quotes. Anything else as it is."""
    if len(payload) > 256 or payload[:1].isdigit() or payload == b"null":
        return payload
    word = _WORD.fullmatch(payload.decode(errors="replace"))
    return orjson.dumps(word[1]) if word else payload


def _rank(shape: str) -> int:
    return _UNSURE.index(shape) if shape in _UNSURE else len(_UNSURE)
