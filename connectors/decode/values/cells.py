"""Tables of raw cells, and the words that they hold.

A column is a list of Python values, or a pyarrow array where speed matters. pyarrow's own bridges
to NumPy and from Python import pandas, which costs more than most runs, so arrays cross by buffer.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Column = Any
#: Why rows are bad, by row.
Faults = dict[int, str]

BOM = b"\xef\xbb\xbf"
_NO_VALUE = (
    "na n/a n.a. nan -nan nat null nil none undefined missing unavailable unknown <na> \\n "
    "? . - -- --- ---- – — #n/a #nv #value! #div/0! #num! #ref!"
)
MISSING = frozenset(["", *_NO_VALUE.split()])
_STATES = (
    "on off true false yes no open closed ok error fault alarm idle running stopped high low "
    "active inactive home not_home away up down"
)
STATE_WORDS = frozenset(_STATES.split())
#: What loggers write in place of a number that they lack, as MM or ****.
GAP = re.compile(r"[A-Z]{1,4}|[^\w\s]+")
_WINDOWS = {0xDC00 + n: bytes([n]).decode("cp1252", "backslashreplace") for n in range(128, 256)}


class _Nested:
    def __repr__(self) -> str:
        return "a nested value"


#: Stands where an object or a list was, so that one in place of a number is noticed.
NESTED = _Nested()


@dataclass
class CellTable:
    """Consecutive records in columns. One that could not be split has a fault, and no cells."""

    columns: dict[str, Column]
    size: int
    locate: Callable[[int], str]
    faults: Faults = field(default_factory=dict)


def decode(raw: bytes) -> str:
    """UTF-8 where it is valid, else Windows-1252, so that a file may mix the two."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(errors="surrogateescape").translate(_WINDOWS)


def payload_text(payload: bytes) -> str:
    return decode(payload.removeprefix(BOM)).strip()


def quote(cell: Any) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    shown = repr(cell)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def is_missing(cell: Any, spellings: frozenset[str] = MISSING) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in spellings
    return cell is None or cell != cell


def to_list(column: Column) -> list[Any]:
    if isinstance(column, list):
        return column
    return [decode(cell) if type(cell) is bytes else cell for cell in column.to_pylist()]


def to_array(texts: list[str]) -> Any:
    """A binary pyarrow array of texts that are ASCII."""
    import pyarrow as pa

    ends = np.cumsum([0, *map(len, texts)]).astype(np.int32)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer("".join(texts).encode())]
    return pa.Array.from_buffers(pa.binary(), len(texts), buffers)


def to_numpy(array: Any, dtype: Any, null: Any) -> np.ndarray:
    """A pyarrow array of fixed width, with `null` in place of its nulls."""
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    return np.where(to_mask(array.is_null()), null, values) if array.null_count else values


def to_mask(array: Any) -> np.ndarray:
    """A pyarrow array of booleans, with False in place of its nulls."""
    return to_numpy(array.cast("uint8"), np.uint8, 0).astype(bool)


def take(column: Column, rows: np.ndarray) -> Column:
    if isinstance(column, list):
        return [column[row] for row in rows]
    import pyarrow as pa

    indices = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return column.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, indices]))


def word(cell: Any) -> str | None:
    """A cell as text, or None where it is empty."""
    if isinstance(cell, str):
        return cell.strip().rstrip("\0") or None
    if isinstance(cell, bool):
        return str(cell).lower()
    if cell is None or cell != cell:
        return None
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def to_words(column: Column) -> tuple[list[str | None], np.ndarray]:
    """The distinct words of a column, and each row's index into them."""
    if not isinstance(column, list):
        encoded = column.dictionary_encode(null_encoding="encode")
        words, index = to_words(to_list(encoded.dictionary))
        return words, index[to_numpy(encoded.indices, np.int32, 0)]
    # True, 1 and 1.0 are one dictionary key, so only text can go without conversion.
    if not set(map(type, column)) <= {str, type(None)}:
        column = [word(cell) for cell in column]
    codes: dict[str | None, int] = {}
    by_cell = {cell: codes.setdefault(word(cell), len(codes)) for cell in dict.fromkeys(column)}
    return list(codes), np.fromiter(map(by_cell.__getitem__, column), np.intp, len(column))
