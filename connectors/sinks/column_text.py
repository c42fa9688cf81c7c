"""Whole columns as text, with no Python object for a row.

orjson prints an array many times faster than Python prints its items. A kernel then deals the
columns' text out into rows, without the GIL.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import orjson
from numba import carray

from streamhmm.compiled.jit import allocating_kernel, copy_bytes, find_byte, pointer

from ..decode.values.cells import take

_EPOCH = date(1970, 1, 1)
_SIXTY = [f"{number:02}" for number in range(60)]
#: A text for each row, as a pyarrow array of `large_binary`.
Cells = Any
#: What `_join` knows of a part: its kind, the addresses where its text begins and ends, and that of
#: its rows' bounds or counts.
_KIND, _FIRST, _END, _ROWS = range(4)
_SHARED, _CELLS, _PRINTED = range(3)
_COMMA = ord(",")


class Printed(NamedTuple):
    """A JSON array whose values hold no comma. Each row has one of them, or else `counts`."""

    text: bytes
    counts: np.ndarray | None = None


#: Text that every row shares, or each row's own.
Part = bytes | Cells | Printed


def cells_of(texts: Sequence[bytes]) -> Cells:
    ends = np.fromiter(map(len, texts), np.int64, len(texts)).cumsum()
    return _cut(b"".join(texts), np.append(0, ends))


def joined(parts: list[Part], size: int) -> Cells:
    """Each row's parts, one after another.

    >>> bytes(text_of(joined([b"<", cells_of([b"a", b"b"]), b">"], 2)))
    b'<a><b>'
    """
    runs: Any = groupby(parts, lambda part: isinstance(part, bytes))
    columns = [one for shared, run in runs for one in ([b"".join(run)] if shared else run)]
    table = np.array([_described(column, size) for column in columns], np.int64).reshape(-1, 4)
    room = (table[:, _END] - table[:, _FIRST]) @ np.where(table[:, _KIND] == _SHARED, size, 1)
    text, ends = np.empty(room, np.uint8), np.zeros(size + 1, np.int64)
    _join(table, text, ends)
    return _cut(text, ends)


def _described(part: Part, size: int) -> tuple[int, int, int, int]:
    if isinstance(part, bytes):
        return _SHARED, (first := _address(part)), first + len(part), 0
    if isinstance(part, Printed):
        first, counts = _address(part.text), part.counts
        rows = 0 if counts is None else counts.reshape(size).ctypes.data
        return _PRINTED, first + 1, first + len(part.text) - 1, rows
    if len(part) != size or part.type != "large_binary":
        raise TypeError(f"expected {size} texts, not {len(part)} of {part.type}")
    first = _address(text := text_of(part))
    return _CELLS, first, first + len(text), part.buffers()[1].address + 8 * part.offset


def _address(text: bytes | memoryview) -> int:
    return np.frombuffer(text, np.uint8).ctypes.data


@allocating_kernel  # `carray` asks for that, though nothing is allocated.
def _join(table: np.ndarray, text: np.ndarray, ends: np.ndarray) -> None:
    """It uses up the table."""
    for row in range(len(ends) - 1):
        end = ends[row]
        for part in table:
            first, last = part[_FIRST], part[_END]
            if part[_KIND] == _CELLS:
                bounds = carray(pointer(part[_ROWS] + 8 * row), 2, np.int64)
                part[_FIRST] = last = first + bounds[1] - bounds[0]
            elif part[_KIND] == _PRINTED:
                count = carray(pointer(part[_ROWS] + 8 * row), 1, np.int64)[0] if part[_ROWS] else 1
                last = first
                for _ in range(count):
                    last = find_byte(_COMMA, part[_FIRST], part[_END])
                    part[_FIRST] = last + (last < part[_END])
            copy_bytes(first, text.ctypes.data + end, last - first)
            end += last - first
        ends[row + 1] = end


def merged(columns: list[tuple[np.ndarray, list[Part]]]) -> Cells:
    """One column from the parts of several, each with the rows that it is for."""
    import pyarrow as pa

    rows = np.concatenate([rows for rows, _ in columns])
    order = np.empty_like(rows)
    order[rows] = np.arange(len(rows))
    return take(pa.concat_arrays([joined(parts, len(own)) for own, parts in columns]), order)


def text_of(cells: Cells) -> memoryview:
    """All the rows, without a copy."""
    _, bounds, text = cells.buffers()
    first, end = np.frombuffer(bounds, np.int64)[[cells.offset, cells.offset + len(cells)]]
    return memoryview(text or b"")[first:end].cast("B")


def json_values(values: np.ndarray) -> Part:
    """Each number or symbol as JSON. A missing one is null."""
    if values.dtype == object:
        return cells_of(list(map(orjson.dumps, values.tolist())))
    return Printed(_array(values))


def json_lists(matrix: np.ndarray, counts: np.ndarray) -> Part:
    """The first numbers of each row as a JSON list, but for its brackets."""
    full = counts.min(initial=matrix.shape[1]) == matrix.shape[1]
    values = matrix.ravel() if full else matrix[np.arange(matrix.shape[1]) < counts[:, None]]
    return Printed(_array(values), np.ascontiguousarray(counts, np.int64))


def _array(values: np.ndarray, option: int = 0) -> bytes:
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY | option)


def _cut(text: Any, bounds: np.ndarray) -> Cells:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(bounds.astype(np.int64, copy=False)), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)


def time_text(nanoseconds: int, zoned: bool) -> str:
    """A time in ISO 8601, with 0, 6 or 9 decimals: the fewest that hold it.

    >>> time_text(1_500_000_000, zoned=True)
    '1970-01-01T00:00:01.500000Z'
    """
    seconds, part = divmod(nanoseconds, 10**9)
    day, minute = divmod(seconds // 60, 1440)
    decimals = "" if not part else f".{part:09}" if part % 1000 else f".{part // 1000:06}"
    clock = _SIXTY[minute // 60], _SIXTY[minute % 60], _SIXTY[seconds % 60]
    return f"{_date(day)}T{':'.join(clock)}{decimals}{'Z' if zoned else ''}"


@lru_cache(1024)
def _date(day: int) -> str:
    return (_EPOCH + timedelta(day)).isoformat()


def json_times(times: np.ndarray | None, zoned: np.ndarray) -> Part:
    """Each `time_text` as JSON. An unknown time is null."""
    if times is None or not len(times):
        return b"null"
    ticks, usual = times.view(np.int64), bool(zoned[0])
    option = orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z if usual else 0
    # orjson knows neither NaT nor nanoseconds, and takes one zone for the whole array.
    unusual = (ticks < 0) | (ticks // 1000 * 1000 != ticks) | (zoned != usual)
    if not unusual.any():
        return Printed(_array(times, option))
    plain, rest = np.flatnonzero(~unusual), np.flatnonzero(unusual)
    pairs = zip(times[rest].tolist(), zoned[rest].tolist(), strict=True)
    texts = [b"null" if t is None else b'"%b"' % time_text(t, z).encode() for t, z in pairs]
    return merged([(plain, [Printed(_array(times[plain], option))]), (rest, [cells_of(texts)])])


def json_names(names: Sequence[str | None], index: np.ndarray) -> Part:
    """Each row's name as JSON."""
    if len(names) == 1:
        return orjson.dumps(names[0])
    # A name may hold commas, but no raw line end. So each gets a line, after two blanks.
    text = orjson.dumps([*names, None], option=orjson.OPT_INDENT_2)
    lines = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))[:-1]
    return take(_cut(text, np.column_stack([lines[:-1] + 3, lines[1:] - 1]).ravel()), 2 * index)


def groups(labels: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each distinct whole number of `labels`, with the rows that have it."""
    # NumPy sorts narrow numbers by radix, in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")
    bounds = [0, *np.cumsum(np.bincount(labels)).tolist()]
    return [(label, order[a:b]) for label, (a, b) in enumerate(pairwise(bounds)) if a < b]


def has_value(values: np.ndarray) -> np.ndarray:
    """Which entries of a column are not missing."""
    return values.astype(bool) | (values == "") if values.dtype == object else ~np.isnan(values)
