"""What each column of a source is for."""

from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..values.cells import CellTable, Column, is_missing, to_array, to_list, to_words, word
from ..values.times import TimeStyle

#: Columns that no record names: its own key, which is that of its message or its series in line
#: protocol; the series that a JSON object of tags spells; the time of a line of that protocol.
OWN_KEY, TAGS, LINE_TIME = "@key", "@tags", "\0time"
#: Written without its name at the start of a key, as line protocol does.
_MEASUREMENT = "_measurement"
_TEXT_TYPES = {str, type(None)}
#: What version 0.1 stored some fields as.
_RENAMED = {"mark": "decimal_mark", "marks": "decimal_marks"}


@dataclass
class Layout:
    """Everything that a source has understood of its columns. A checkpoint stores it as JSON."""

    features: list[str] = field(default_factory=list)
    #: What the features hold: "numbers", "symbols", or "either", by key, in a long table.
    holds: str = "numbers"
    key: list[str] = field(default_factory=list)
    #: Whether a record's own key comes before those columns.
    own_key: bool = True
    #: While it seems that no message's key comes again: some of the first, and how often each has
    #: come. Replaced, never changed in place.
    passing_keys: dict[str, int] = field(default_factory=dict)
    #: With `joints`, the parts of the time and what goes between them. Without, each is a whole
    #: time, and a record has the first that it holds.
    time: list[str] = field(default_factory=list)
    joints: list[str] = field(default_factory=list)
    #: How many digits each of those parts is padded to.
    widths: list[int] = field(default_factory=list)
    time_style: TimeStyle = field(default_factory=TimeStyle)
    #: Columns that have been empty so far. One becomes a feature if its first value is a number.
    pending: list[str] = field(default_factory=list)
    #: Fields that began as text. A number in one counts, and text in one is no fault.
    lenient: list[str] = field(default_factory=list)
    #: Features in which any word is a gap, so long as the reading has another value.
    tolerant: list[str] = field(default_factory=list)
    #: By feature, the bounds outside which a number such as -999 stands for no value.
    bounds: dict[str, list[float]] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    #: The decimal mark: of all columns, and of those that differ.
    decimal_mark: str = "?"
    decimal_marks: dict[str, str] = field(default_factory=dict)
    #: What follows the number in each cell of a column.
    units: dict[str, str] = field(default_factory=dict)
    #: Under "either": whether each key's series holds words. Replaced, never changed in place.
    wordy: dict[str, bool] = field(default_factory=dict)
    #: As `Batch.uniform`. A pending column then stays out, and its first number gets a warning.
    uniform: bool = False
    newest_first: bool = False
    #: Under 1, no list of JSON is several readings, and no field joins the key by itself.
    version: int = 2
    #: Why each column has its role. It is not stored.
    reasons: dict[str, str] = field(default_factory=dict)

    @property
    def used(self) -> list[str]:
        """The columns that have to be read."""
        read = self.time + self.key + self.features + self.pending + self.lenient
        return list(dict.fromkeys(read))

    @property
    def whole_key(self) -> list[str]:
        return [OWN_KEY] * (self.own_key and not self.passing_keys) + self.key

    def to_json(self) -> dict[str, Any]:
        """A snapshot, which later reading leaves as it is."""
        state = {name: v.copy() if isinstance(v, list) else v for name, v in vars(self).items()}
        del state["reasons"]
        return state | {"time_style": dict(vars(self.time_style))}

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> "Layout":
        state = {"version": 1, "own_key": not state["key"]} | state
        fields: Any = {_RENAMED.get(name, name): copy(value) for name, value in state.items()}
        return cls(**fields | {"time_style": TimeStyle(**state["time_style"])})


def to_keys(table: CellTable, names: list[str]) -> tuple[list[str | None], np.ndarray]:
    """The distinct keys, and each row's index into them. Several columns join as `a=1,b=2`."""
    parts = [_labels(table, name) for name in names or [""]]
    if len(parts) == 1:
        return parts[0]
    if 4 * max(len(words) for words, _ in parts) > table.size:
        # With few rows for each key, sorting them would save nothing.
        labels = zip(
            *(map(words.__getitem__, codes.tolist()) for words, codes in parts), strict=True
        )
        return _distinct(list(map(partial(_key_name, tuple(names)), labels)))
    index, firsts = parts[0][1], np.empty(0, np.intp)
    for words, codes in parts[1:]:
        combined = index * len(words) + codes
        _, firsts, index = np.unique(combined, return_index=True, return_inverse=True)
    rows = zip(
        *(map(words.__getitem__, codes[firsts].tolist()) for words, codes in parts), strict=True
    )
    keys, merged = _distinct([_key_name(tuple(names), row) for row in rows])
    return keys, merged[index]


def _labels(table: CellTable, name: str) -> tuple[list[str | None], np.ndarray]:
    column = table.columns.get(name)
    if column is None:
        return [None], np.zeros(table.size, np.intp)
    # Every byte of a message's key counts, even a blank.
    exact = name == OWN_KEY and isinstance(column, list) and {*map(type, column)} <= _TEXT_TYPES
    return _distinct(column) if exact else to_words(column)


def _distinct(keys: list[str | None]) -> tuple[list[str | None], np.ndarray]:
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    return list(codes), np.fromiter(map(codes.__getitem__, keys), np.intp, len(keys))


def _key_name(names: tuple[str, ...], row: tuple[str | None, ...]) -> str | None:
    if names[0] == OWN_KEY and len(row) == 2 and row[0] in (None, row[1]):
        return row[1]
    labels = dict(zip(names, row, strict=True))
    own = labels.pop(OWN_KEY, None)
    parts = [] if own is None else [own]
    for name, text in labels.items():
        if text and not (own and names_the_same(own, text)):
            text = text if name == TAGS else text.replace("\\", "\\\\").replace(",", "\\,")
            parts.append(text if name in (_MEASUREMENT, TAGS) else f"{name}={text}")
    return ",".join(parts) if parts else None


def names_the_same(own_key: str, label: str) -> bool:
    """Whether a field only repeats the message's key, as 7 does under `pump-7`."""
    return own_key.endswith(label) and not own_key[: -len(label)][-1:].isalnum()


def time_column(table: CellTable, layout: Layout) -> Column | None:
    """The times as one column, however many the table has for them."""
    parts = [table.columns[name] for name in layout.time if name in table.columns]
    if not layout.joints:
        if len(parts) <= 1:
            return parts[0] if parts else None
        rows = zip(*map(to_list, parts), strict=True)
        return [next((cell for cell in row if cell is not None), None) for row in rows]
    if len(parts) < len(layout.time):
        return parts[0] if layout.time[0] in table.columns else None
    widths = layout.widths or [0] * len(parts)
    if all(not isinstance(p, list) and p.type == "binary" and not p.null_count for p in parts):
        return _join_arrays(parts, layout.joints, widths)
    forms = list(zip(["", *layout.joints], widths, strict=True))
    return [
        "".join(j + t.zfill(w) for (j, w), t in zip(forms, map(word, row), strict=True) if t)
        if not is_missing(row[0])
        else None
        for row in zip(*map(to_list, parts), strict=True)
    ]


def _join_arrays(parts: list[Any], joints: list[str], widths: list[int]) -> Any:
    import pyarrow.compute as pc

    joined = parts[0]
    for joint, part, width in zip(joints, parts[1:], widths[1:], strict=True):
        trimmed = pc.ascii_trim_whitespace(part.view("string"))
        trimmed = (pc.ascii_lpad(trimmed, width, "0") if width else trimmed).view("binary")
        joined = pc.binary_join_element_wise(joined, trimmed, to_array([joint])[0])
    return joined
