"""What each column of a source is for."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..values.cells import CellTable, Column, is_missing, to_array, to_list, to_words, word
from ..values.times import TimeStyle

#: The columns for a record's message key or its series in line protocol, and for the time of a
#: line of that protocol. No field can have these names.
OWN_KEY, LINE_TIME = "\0series", "\0time"
#: Written without its name at the start of a key, as line protocol does.
_MEASUREMENT = "_measurement"
#: What version 0.1 stored some fields as.
_RENAMED = {"mark": "decimal_mark", "marks": "decimal_marks"}


@dataclass
class Layout:
    """Everything that a source has understood of its columns. A checkpoint stores it as JSON."""

    features: list[str] = field(default_factory=list)
    #: What the features hold: "numbers", "symbols", or "either", by key, in a long table.
    holds: str = "numbers"
    key: list[str] = field(default_factory=list)
    #: With `joints`, the parts of the time and what goes between them. Without, each is a whole
    #: time, and a record has the first that it holds.
    time: list[str] = field(default_factory=list)
    joints: list[str] = field(default_factory=list)
    time_style: TimeStyle = field(default_factory=TimeStyle)
    #: Columns that have been empty so far. One becomes a feature if its first value is a number.
    pending: list[str] = field(default_factory=list)
    #: Fields that began as text. A number in one counts, and text in one is no fault.
    lenient: list[str] = field(default_factory=list)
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

    @property
    def used(self) -> list[str]:
        """The columns that have to be read."""
        read = self.time + self.key + self.features + self.pending + self.lenient
        return list(dict.fromkeys(read))

    def to_json(self) -> dict[str, Any]:
        """A snapshot, which later reading leaves as it is."""
        state = {name: v.copy() if isinstance(v, list) else v for name, v in vars(self).items()}
        return state | {"time_style": dict(vars(self.time_style))}

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> "Layout":
        fields: Any = {_RENAMED.get(name, name): copy(value) for name, value in state.items()}
        return cls(**fields | {"time_style": TimeStyle(**state["time_style"])})


def to_keys(table: CellTable, names: list[str]) -> tuple[list[str | None], np.ndarray]:
    """The distinct keys, and each row's index into them. Several columns join as `a=1,b=2`."""
    parts = [to_words(table.columns.get(name, [None] * table.size)) for name in names]
    if len(parts) == 1:
        return parts[0]
    index, firsts = parts[0][1], np.empty(0, np.intp)
    for words, codes in parts[1:]:
        combined = index * len(words) + codes
        _, firsts, index = np.unique(combined, return_index=True, return_inverse=True)
    keys: list[str | None] = []
    for row in firsts.tolist():
        tags = [
            (name, words[codes[row]]) for name, (words, codes) in zip(names, parts, strict=True)
        ]
        escaped = [(n, text.replace("\\", "\\\\").replace(",", "\\,")) for n, text in tags if text]
        keys.append(",".join(t if n == _MEASUREMENT else f"{n}={t}" for n, t in escaped) or None)
    return keys, index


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
    if all(not isinstance(p, list) and p.type == "binary" and not p.null_count for p in parts):
        return _join_arrays(parts, layout.joints)
    joints = ["", *layout.joints]
    return [
        "".join(joint + text for joint, text in zip(joints, map(word, row), strict=True) if text)
        if not is_missing(row[0])
        else None
        for row in zip(*map(to_list, parts), strict=True)
    ]


def _join_arrays(parts: list[Any], joints: list[str]) -> Any:
    import pyarrow.compute as pc

    joined = parts[0]
    for joint, part in zip(joints, parts[1:], strict=True):
        trimmed = pc.ascii_trim_whitespace(part.view("string")).view("binary")
        joined = pc.binary_join_element_wise(joined, trimmed, to_array([joint])[0])
    return joined
